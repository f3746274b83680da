//! Exploring every state of a policy, with no threads.
