//! The request's body and the response's.

mod ahead;
mod request;
mod response;

pub use request::ReadAheadBody;
pub use response::HttpLimitBody;
