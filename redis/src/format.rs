//! Which version of a bucket to write.
//!
//! Replicas of the first release cannot read version 2. A bucket of version 1 is a sign that they
//! are still running, so a new limiter that meets one writes version 1 while its deploy goes on.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

/// How long a deploy is taken to last. It counts from the limiter's start and not from the latest
/// sign, or new replicas would keep each other on version 1 for ever.
const DEPLOY: Duration = Duration::from_secs(30 * 60);

pub(crate) struct Format {
    deploy_ends: Duration,
    has_met_version_1: AtomicBool,
}

/// The versions that one call writes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Versions {
    pub(crate) usual: u8,
    /// For a bucket that the call finds in version 1.
    pub(crate) after_1: u8,
}

impl Format {
    pub(crate) fn new(now: Duration) -> Self {
        Self { deploy_ends: now + DEPLOY, has_met_version_1: AtomicBool::new(false) }
    }

    pub(crate) fn met_version_1(&self) {
        self.has_met_version_1.store(true, Relaxed);
    }

    pub(crate) fn versions(&self, now: Duration) -> Versions {
        if now >= self.deploy_ends {
            Versions { usual: 2, after_1: 2 }
        } else if self.has_met_version_1.load(Relaxed) {
            Versions { usual: 1, after_1: 1 }
        } else {
            Versions { usual: 2, after_1: 1 }
        }
    }
}

#[cfg(test)]
mod tests {
    use aqs::Rate;
    use aqs_redis_testbed::Server;
    use redis::cmd;

    use super::*;
    use crate::bucket::{Request, Scale};
    use crate::script::Argument;

    #[tokio::test]
    async fn after_the_deploy_a_bucket_of_version_1_becomes_version_2_and_keeps_its_debt() {
        let server = Server::start();
        let config = redis::AsyncConnectionConfig::new()
            .set_connection_timeout(None)
            .set_response_timeout(None);
        let client = server.client();
        let connection = client.get_multiplexed_async_connection_with_config(&config);
        let mut connection = connection.await.unwrap();
        let scale = Scale::of(Rate::new(1, Duration::from_secs(3600)).with_burst(5)).unwrap();
        let format = Format::new(Duration::ZERO);
        format.met_version_1();

        for (now, found, version) in [(DEPLOY / 2, 5, 1), (DEPLOY, 4, 2), (DEPLOY, 3, 2)] {
            let request = Request::new(1, Duration::ZERO);
            let mut argument = Argument::new(scale, format.versions(now), [request]);
            argument.set_deadline(Duration::MAX);
            let outcome = argument.run(&mut connection, Some(b"ada")).await.unwrap();
            assert_eq!(scale.available(outcome.reply(scale).unwrap().debt), found);
            assert_eq!(server.query::<Vec<u8>>(cmd("GET").arg("ada"))[3], version);
        }
    }
}
