//! Handles for the built-in primitives.

use core::ops::Deref;

use super::{Handle, Synchronizer};
use crate::policy::Policy;

/// A [`Handle`] in private. A lock that was one in public would let anyone release it.
pub(crate) trait Primitive {
    type Policy: Policy;

    fn synchronizer(&self) -> &Synchronizer<Self::Policy>;
}

/// The handle made of a reference to a primitive, or of its `Arc`.
#[derive(Clone, Copy)]
pub(crate) struct Via<D>(pub(crate) D);

impl<D: Deref<Target: Primitive>> Handle for Via<D> {
    type Policy = <D::Target as Primitive>::Policy;

    #[inline]
    fn synchronizer(&self) -> &Synchronizer<Self::Policy> {
        self.0.synchronizer()
    }
}
