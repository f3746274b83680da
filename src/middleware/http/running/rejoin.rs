//! An upload's wait to go on, after it has given its shared permits back.

use alloc::sync::Arc;
use alloc::vec::Vec;
use core::future::poll_fn;
use core::pin::pin;
use core::task::Poll;

use super::holder::Returned;
use crate::meter::Timed;
use crate::middleware::http::deadline::Deadline;
use crate::middleware::http::jam::Pass;
use crate::middleware::http::limits::{Comeback, Permits};
use crate::middleware::http::refusal::HttpRefusal;
use crate::middleware::http::settings::{Refused, Settings};

/// A shared bulkhead whose permit a request needs.
#[derive(Clone)]
pub(super) struct Need {
    pub(super) limit: usize,
    pub(super) comeback: Comeback,
}

pub(super) type Rejoined = Result<(Permits, Returned), Refused>;

/// Waits for the permits or for a pass, whichever comes first.
pub(super) async fn rejoin(
    settings: Arc<Settings>,
    needs: Vec<Need>,
    has_passed_jam: bool,
) -> Rejoined {
    let mut permits = pin!(wait_for_permits(&settings, &needs));
    let mut pass = pin!(wait_for_pass(&settings, &needs, has_passed_jam));
    let with_permits = |permits| (permits, Returned::WithPermits(Arc::clone(&settings.traffic)));
    let with_pass = |_pass| Ok((Permits::default(), Returned::WithPass { _pass }));
    poll_fn(|cx| match permits.as_mut().poll(cx) {
        Poll::Pending => pass.as_mut().poll(cx).map(with_pass),
        answer => answer.map_ok(with_permits),
    })
    .await
}

async fn wait_for_permits(settings: &Settings, needs: &[Need]) -> Result<Permits, Refused> {
    let mut deadline = Deadline::new(&settings.shared.closed, settings.timeout);
    let mut permits = Permits::default();
    for Need { limit, comeback } in needs.iter().cloned() {
        let wait = deadline.bound(comeback.bulkhead.rejoin(comeback.claim));
        let bulkhead = &settings.limits[limit];
        let mut tally = bulkhead.alias.tally();
        tally.mark_admitted();
        let wait = Timed { wait, tally: &mut tally };
        match wait.await {
            Ok(permit) => {
                permits.add(permit);
                permits.count(bulkhead.rank, bulkhead.in_use());
            }
            // Closing lets the requests that have been admitted finish.
            Err(HttpRefusal::Closed) => {}
            Err(refusal) => return Err(Refused { refusal, limit: Some(limit) }),
        }
    }
    Ok(permits)
}

/// An upload that has passed a jam may still hold what the others need, so it waits for no second
/// jam while there is a pass.
async fn wait_for_pass(settings: &Settings, needs: &[Need], has_passed_jam: bool) -> Pass {
    if !has_passed_jam {
        settings.traffic.wait_for_jam().await;
    }
    loop {
        let limit = needs.iter().map(|need| need.comeback.bulkhead.max_running()).min();
        if let Some(pass) = settings.traffic.try_take_pass(limit.unwrap_or(0)) {
            return pass;
        }
        settings.traffic.wait_for_jam().await;
    }
}
