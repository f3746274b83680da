// Guards that write, or can come to, are invariant: none of these may shorten the lifetime.

use aqs::*;

type Long = &'static str;

fn write<'a>(guard: RwLockWriteGuard<'a, Long>) -> RwLockWriteGuard<'a, &'a str> {
    guard
}

fn mapped<'a>(guard: RwLockMappedWriteGuard<'a, Long>) -> RwLockMappedWriteGuard<'a, &'a str> {
    guard
}

fn owned_mapped<'a>(
    guard: OwnedRwLockMappedWriteGuard<(), Long>,
) -> OwnedRwLockMappedWriteGuard<(), &'a str> {
    guard
}

fn upgradable<'a>(
    guard: RwLockUpgradableReadGuard<'a, Long>,
) -> RwLockUpgradableReadGuard<'a, &'a str> {
    guard
}

fn main() {}
