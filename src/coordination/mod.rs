//! Waiting for each other: latches, barriers, notifications and once cells.
