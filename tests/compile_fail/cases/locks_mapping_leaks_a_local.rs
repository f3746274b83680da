//! Mapping through a type that names a short lifetime must not let a local escape.

use std::sync::Arc;

use aqs::*;

fn shared<'s>(local: &'s u8) -> impl for<'x> FnOnce(&'x [&'s (); 0]) -> &'x u8 {
    move |_| local
}

fn unique<'s>(local: &'s mut u8) -> impl for<'x> FnOnce(&'x mut [&'s (); 0]) -> &'x mut u8 {
    move |_| local
}

fn read(lock: &RwLock<()>) -> RwLockReadGuard<'_, u8> {
    let local = 0;
    let step = RwLockReadGuard::map(lock.try_read().unwrap(), |_| &[]);
    RwLockReadGuard::map(step, shared(&local))
}

fn write(lock: &RwLock<()>) -> RwLockMappedWriteGuard<'_, u8> {
    let mut local = 0;
    let step = RwLockWriteGuard::map(lock.try_write().unwrap(), |_| &mut []);
    RwLockMappedWriteGuard::map(step, unique(&mut local))
}

fn mutex(lock: &Mutex<()>) -> MappedMutexGuard<'_, u8> {
    let mut local = 0;
    let step = MutexGuard::map(lock.try_lock().unwrap(), |_| &mut []);
    MappedMutexGuard::map(step, unique(&mut local))
}

fn owned_read(lock: Arc<RwLock<()>>) -> OwnedRwLockReadGuard<(), u8> {
    let local = 0;
    let step = OwnedRwLockReadGuard::map(lock.try_read_owned().unwrap(), |_| &[]);
    OwnedRwLockReadGuard::map(step, shared(&local))
}

fn owned_write(lock: Arc<RwLock<()>>) -> OwnedRwLockMappedWriteGuard<(), u8> {
    let mut local = 0;
    let step = OwnedRwLockWriteGuard::map(lock.try_write_owned().unwrap(), |_| &mut []);
    OwnedRwLockMappedWriteGuard::map(step, unique(&mut local))
}

fn owned_mutex(lock: Arc<Mutex<()>>) -> OwnedMappedMutexGuard<(), u8> {
    let mut local = 0;
    let step = OwnedMutexGuard::map(lock.try_lock_owned().unwrap(), |_| &mut []);
    OwnedMappedMutexGuard::map(step, unique(&mut local))
}

fn main() {}
