//! A local part must not escape by a change of its type to a supertype that lives longer.

use std::marker::PhantomData;
use std::sync::Arc;

use aqs::*;

/// Contravariant: `Part<'l>` is a subtype of `Part<'static>`.
struct Part<'l>(PhantomData<fn(&'l ())>);

fn shared<'l>(local: &'l Part<'l>) -> impl for<'x> FnOnce(&'x ()) -> &'x Part<'l> {
    move |_| local
}

fn unique<'l>(local: &'l mut Part<'l>) -> impl for<'x> FnOnce(&'x mut ()) -> &'x mut Part<'l> {
    move |_| local
}

/// Every way to an owned read guard, `try_map` and `try_downgrade_map` too, would need this.
fn lengthen<'l>(guard: OwnedRwLockReadGuard<(), Part<'l>>) -> OwnedRwLockReadGuard<(), Part<'static>> {
    guard
}

fn owned_read(lock: Arc<RwLock<()>>) -> OwnedRwLockReadGuard<(), Part<'static>> {
    let local = Part(PhantomData);
    OwnedRwLockReadGuard::map(lock.try_read_owned().unwrap(), shared(&local))
}

fn owned_downgrade(lock: Arc<RwLock<()>>) -> OwnedRwLockReadGuard<(), Part<'static>> {
    let local = Part(PhantomData);
    OwnedRwLockWriteGuard::downgrade_map(lock.try_write_owned().unwrap(), shared(&local))
}

fn owned_write(lock: Arc<RwLock<()>>) -> OwnedRwLockMappedWriteGuard<(), Part<'static>> {
    let mut local = Part(PhantomData);
    OwnedRwLockWriteGuard::map(lock.try_write_owned().unwrap(), unique(&mut local))
}

fn owned_mutex(lock: Arc<Mutex<()>>) -> OwnedMappedMutexGuard<(), Part<'static>> {
    let mut local = Part(PhantomData);
    OwnedMutexGuard::map(lock.try_lock_owned().unwrap(), unique(&mut local))
}

fn read(lock: &RwLock<()>) -> RwLockReadGuard<'_, Part<'static>> {
    let local = Part(PhantomData);
    RwLockReadGuard::map(lock.try_read().unwrap(), shared(&local))
}

fn downgrade(lock: &RwLock<()>) -> RwLockReadGuard<'_, Part<'static>> {
    let local = Part(PhantomData);
    RwLockWriteGuard::downgrade_map(lock.try_write().unwrap(), shared(&local))
}

fn write(lock: &RwLock<()>) -> RwLockMappedWriteGuard<'_, Part<'static>> {
    let mut local = Part(PhantomData);
    RwLockWriteGuard::map(lock.try_write().unwrap(), unique(&mut local))
}

fn mutex(lock: &Mutex<()>) -> MappedMutexGuard<'_, Part<'static>> {
    let mut local = Part(PhantomData);
    MutexGuard::map(lock.try_lock().unwrap(), unique(&mut local))
}

fn main() {}
