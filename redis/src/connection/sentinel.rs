//! Finding the master that Sentinel has chosen.
//!
//! An old master may go on taking writes, so that no call fails. The sentinels are therefore asked
//! all the time, on connections that are kept. The `redis` crate's `SentinelClient` will not do. It
//! connects to the master anew to check each answer, it has timeouts of its own, and it believes the
//! first sentinel even if that one has missed a failover.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures_util::future::select_ok;
use redis::aio::MultiplexedConnection;
use redis::{
    Client, ConnectionAddr, ErrorKind, RedisFuture, RedisResult, Value, from_redis_value_ref,
};

use super::deployment::{Deployment, Shard, sibling};
use super::link::dial;
use super::retry::bounded;
use crate::background::spawn;
use crate::lock;

pub(crate) struct Sentinels {
    /// The settings for whichever server is the master.
    master: Client,
    sentinels: Vec<Arc<Sentinel>>,
}

struct Sentinel {
    client: Client,
    master_name: String,
    /// Locked while the sentinel is being asked.
    connection: Arc<aqs::Mutex<Option<MultiplexedConnection>>>,
    latest: Mutex<RedisResult<Announcement>>,
}

/// What one sentinel says of the master.
#[derive(Clone)]
struct Announcement {
    /// Each failover has a higher epoch than the one before.
    epoch: u64,
    host: String,
    port: u16,
}

impl Sentinels {
    #[track_caller]
    pub(crate) fn new(sentinels: impl IntoIterator<Item = Client>, master: Client) -> Self {
        let (ConnectionAddr::Tcp(name, _) | ConnectionAddr::TcpTls { host: name, .. }) =
            master.get_connection_info().addr()
        else {
            panic!("the master's URL needs the master's name as its host");
        };
        let sentinels = Vec::from_iter(sentinels.into_iter().map(|it| Sentinel::new(it, name)));
        assert!(!sentinels.is_empty(), "there must be at least one sentinel");
        Self { master, sentinels }
    }
}

impl Deployment for Sentinels {
    /// Waits for only one answer, and takes the others from earlier rounds. So a silent sentinel
    /// delays nothing, and a slow one is still heard.
    fn locate(&self, timeout: Duration) -> RedisFuture<'_, Vec<Shard>> {
        Box::pin(async move {
            let answers = self.sentinels.iter().map(|it| Box::pin(it.refresh(timeout)));
            let (first, _) = select_ok(answers).await?;
            let all = self.sentinels.iter().filter_map(|it| lock(&it.latest).clone().ok());
            let newest = all.max_by_key(|announcement| announcement.epoch).unwrap_or(first);
            let client = sibling(&self.master, &newest.host, newest.port)
                .ok_or((ErrorKind::Client, "the master has no address"))?;
            Ok(vec![Shard::of_all_keys(client)])
        })
    }

    fn moves_keys_silently(&self) -> bool {
        true
    }
}

impl Sentinel {
    fn new(client: Client, master_name: &str) -> Arc<Self> {
        Arc::new(Self {
            client,
            master_name: master_name.into(),
            connection: Arc::default(),
            latest: Mutex::new(Err((ErrorKind::Client, "the sentinel has not answered").into())),
        })
    }

    /// Asks, unless a question is already on its way, and waits for the answer. The question goes on
    /// if this is dropped.
    async fn refresh(self: &Arc<Self>, timeout: Duration) -> RedisResult<Announcement> {
        if let Ok(mut kept) = Arc::clone(&self.connection).try_lock_owned() {
            let this = Arc::clone(self);
            spawn(async move {
                let answer = bounded(timeout, this.ask(&mut kept)).await;
                *lock(&this.latest) = answer;
            });
        }
        let _answered = self.connection.lock().await;
        lock(&self.latest).clone()
    }

    async fn ask(&self, kept: &mut Option<MultiplexedConnection>) -> RedisResult<Announcement> {
        // The connection is put back only if it has worked.
        let mut connection = match kept.take() {
            Some(connection) => connection,
            None => dial(&self.client).await?,
        };
        // `MASTER` has the epoch, but shows the old address until all replicas have moved. It goes
        // first, so that a new epoch never comes with an old address.
        let mut pipeline = redis::pipe();
        pipeline.cmd("SENTINEL").arg(("MASTER", &self.master_name));
        pipeline.cmd("SENTINEL").arg(("GET-MASTER-ADDR-BY-NAME", &self.master_name));
        let (fields, address): (RedisResult<HashMap<String, Value>>, RedisResult<Value>) =
            pipeline.ignore_errors().query_async(&mut connection).await?;
        *kept = Some(connection);
        let epoch = from_redis_value_ref(fields?.get("config-epoch").unwrap_or(&Value::Nil))?;
        let (host, port) = from_redis_value_ref(&address?)?;
        Ok(Announcement { epoch, host, port })
    }
}
