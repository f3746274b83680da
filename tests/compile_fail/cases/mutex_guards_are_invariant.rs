// A guard that gives `&mut T` must not let a shorter lifetime be stored in `T`.

use aqs::{MappedMutexGuard, MutexGuard, OwnedMappedMutexGuard, OwnedMutexGuard};

fn plain<'a>(guard: MutexGuard<'a, &'static str>) -> MutexGuard<'a, &'a str> {
    guard
}

fn mapped<'a>(guard: MappedMutexGuard<'a, &'static str>) -> MappedMutexGuard<'a, &'a str> {
    guard
}

fn owned<'a>(guard: OwnedMutexGuard<&'static str>) -> OwnedMutexGuard<&'a str> {
    guard
}

fn both<'a>(guard: OwnedMappedMutexGuard<(), &'static str>) -> OwnedMappedMutexGuard<(), &'a str> {
    guard
}

fn main() {}
