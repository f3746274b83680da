mod bulkhead;
mod rate;
mod windows;
