//! Reference models of the locks.

mod condvar;
mod plain;
mod reentrant;
mod rwlock;
