//! Mapping the guards of a read-write lock: the same steps for the borrowed and the owned.

macro_rules! mapping_tests {
    ($module:ident, $read:ident: $Read:ident, $write:ident: $Write:ident, $Mapped:ident) => {
        mod $module {
            use std::sync::Arc;

            use aqs::{RwLock, $Mapped, $Read, $Write};

            use crate::common::assert_panics;

            fn nested() -> [Arc<RwLock<(u8, Vec<u8>)>>; 2] {
                let lock = Arc::new(RwLock::new((1, vec![2, 3])));
                [Arc::clone(&lock), lock]
            }

            #[test]
            fn a_mapped_read_is_still_a_read() {
                let [lock, handle] = nested();
                let list = $Read::map(handle.$read().unwrap(), |all| &all.1[..]);
                let list = $Read::try_map(list, |list| list.get(2)).unwrap_err();
                let last = $Read::try_map(list, |list| list.last()).unwrap();
                assert_eq!(*last, 3);
                assert!(lock.try_read().is_ok() && lock.try_write().is_err());
                drop(last);
                assert!(lock.try_write().is_ok());
            }

            #[test]
            fn a_mapped_write_is_still_a_write() {
                let [lock, handle] = nested();
                let all = $Write::try_map(handle.$write().unwrap(), |all| all.1.get_mut(2));
                let list = $Mapped::map($Write::into_mapped(all.unwrap_err()), |all| &mut all.1);
                let list = $Mapped::try_map(list, |list| list.get_mut(2)).unwrap_err();
                let mut last = $Mapped::try_map(list, |list| list.last_mut()).unwrap();
                *last = 4;
                assert!(lock.try_read().is_err());
                drop(last);
                let handle = Arc::clone(&lock);
                *$Write::try_map(handle.$write().unwrap(), |all| Some(&mut all.0)).unwrap() = 5;
                assert_eq!(*lock.try_write().unwrap(), (5, vec![2, 4]));
            }

            #[test]
            fn a_downgrade_maps_while_it_is_still_alone() {
                let [lock, handle] = nested();
                let all = $Write::try_downgrade_map(handle.$write().unwrap(), |all| all.1.get(2));
                let mut all = all.unwrap_err();
                all.1.push(4);
                let last = $Write::downgrade_map(all, |all| {
                    assert!(lock.try_read().is_err());
                    &all.1[2]
                });
                assert_eq!(*last, 4);
                assert!(lock.try_read().is_ok() && lock.try_write().is_err());
                drop(last);
                let handle = Arc::clone(&lock);
                let first =
                    $Write::try_downgrade_map(handle.$write().unwrap(), |all| all.1.first());
                assert_eq!(*first.unwrap(), lock.try_read().unwrap().1[0]);
                assert!(lock.try_write().is_ok());
            }

            #[test]
            fn a_panic_while_mapping_unlocks() {
                let [lock, _] = nested();
                let [a, b, c] = [(); 3].map(|()| Arc::clone(&lock));
                assert_panics("bounds", || $Read::map(a.$read().unwrap(), |all| &all.1[2]));
                assert_panics("bounds", || $Write::map(b.$write().unwrap(), |all| &mut all.1[2]));
                assert_panics("bounds", || {
                    $Write::downgrade_map(c.$write().unwrap(), |all| &all.1[2])
                });
                assert!(lock.try_write().is_ok());
            }
        }
    };
}

mapping_tests!(
    borrowed,
    try_read: RwLockReadGuard,
    try_write: RwLockWriteGuard,
    RwLockMappedWriteGuard
);
mapping_tests!(
    owned,
    try_read_owned: OwnedRwLockReadGuard,
    try_write_owned: OwnedRwLockWriteGuard,
    OwnedRwLockMappedWriteGuard
);

#[test]
fn an_owned_guard_keeps_one_arc_through_every_change() {
    use std::sync::Arc;

    use aqs::*;

    let lock = Arc::new(RwLock::new(()));
    let check = |held| assert!(Arc::ptr_eq(&held, &lock) && Arc::strong_count(&lock) == 3);
    let guard = Arc::clone(&lock).try_upgradable_read_owned().unwrap();
    check(OwnedRwLockUpgradableReadGuard::rwlock(&guard).clone());
    let guard = crate::common::at_once(OwnedRwLockUpgradableReadGuard::upgrade(guard));
    check(OwnedRwLockWriteGuard::rwlock(&guard).clone());
    let guard = OwnedRwLockWriteGuard::downgrade_to_upgradable(guard);
    check(OwnedRwLockReadGuard::rwlock(&OwnedRwLockUpgradableReadGuard::downgrade(guard)).clone());
    let guard = OwnedRwLockWriteGuard::into_mapped(Arc::clone(&lock).try_write_owned().unwrap());
    check(OwnedRwLockMappedWriteGuard::rwlock(&guard).clone());
    drop(guard);
    assert_eq!(Arc::strong_count(&lock), 1);
}
