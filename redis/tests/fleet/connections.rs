//! The runtimes, protocols, proxies and access rules that the manual names.

use aqs::Rate;
use aqs_redis::RedisRateError::Unavailable;
use aqs_redis::{Outage, RedisRateLimiter};
use aqs_redis_testbed::{PATIENCE, Server, Twemproxy};
use futures::future::join_all;
use redis::{Client, cmd};

use crate::{SECOND, assert_nothing_was_denied, restrict, use_every_command};
use crate::{connected, hourly, is_limited, patient, until_the_server_decides, with_defaults};

#[test]
fn it_shares_waits_and_recovers_on_smol() {
    smol::block_on(async {
        assert!(tokio::runtime::Handle::try_current().is_err());
        let mut server = Server::start();
        let limiter = patient(server.client(), hourly(10))
            .with_rates(|key| (key == b"quick").then(|| Rate::per_second(50).with_burst(1)));
        let tasks = (0..50).map(|_| {
            let limiter = limiter.clone();
            smol::spawn(async move { limiter.try_acquire("ada").await })
        });
        assert_eq!(join_all(tasks).await.iter().flatten().count(), 10);
        for _ in 0..3 {
            assert_eq!(limiter.acquire_within("quick", 1, PATIENCE).await, Ok(()));
        }

        let limiter = connected(with_defaults(server.client(), hourly(10), Outage::Refuse)).await;
        server.freeze();
        assert_eq!(limiter.try_acquire("grace").await, Err(Unavailable));
        server.restart();
        assert_eq!(until_the_server_decides(&limiter, "grace").await, Ok(()));
    });
}

#[test]
fn it_outlives_a_runtime_and_does_not_wait_for_an_idle_one() {
    let server = Server::start();
    let limiter = patient(server.client(), hourly(9));
    let runtime = || tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let take = || async { tokio::time::timeout(PATIENCE, limiter.try_acquire("ada")).await };
    let first = runtime();
    assert_eq!(first.block_on(take()), Ok(Ok(())));
    assert_eq!(runtime().block_on(take()), Ok(Ok(())));
    drop(first);
    assert_eq!(runtime().block_on(take()), Ok(Ok(())));
    assert_eq!(limiter.counts().errors, 0);
}

#[tokio::test]
async fn it_speaks_resp3() {
    let server = Server::start();
    let client = Client::open(format!("{}?protocol=resp3", server.url())).unwrap();
    use_every_command(&patient(client, hourly(2)), "ada").await;
}

#[tokio::test]
async fn neither_a_script_flush_nor_a_closed_connection_is_an_outage() {
    let server = Server::start();
    let limiter = patient(server.client(), hourly(4));
    limiter.try_acquire("ada").await.unwrap();
    server.query::<()>(cmd("SCRIPT").arg("FLUSH"));
    limiter.try_acquire("ada").await.unwrap();
    for _ in 0..2 {
        server.query::<()>(cmd("CLIENT").arg(("KILL", "TYPE", "normal")));
        limiter.try_acquire("ada").await.unwrap();
    }
    assert!(is_limited(limiter.try_acquire("ada").await));
    assert_eq!(limiter.counts().errors, 0);
}

#[tokio::test]
async fn the_manuals_access_rule_is_enough_for_a_single_server() {
    for (deployment, database) in [("Any server", 0), ("A database other than 0", 3)] {
        let server = Server::start();
        let url = format!("{}/{database}", restrict(&server, deployment));
        use_every_command(&patient(Client::open(url).unwrap(), hourly(2)), "ada").await;
        assert_nothing_was_denied(&server);
    }
}

#[tokio::test]
async fn the_first_releases_access_rule_is_enough_to_take_tokens() {
    let server = Server::start();
    let rule = ["~aqs:*", "+evalsha", "+eval", "+get", "+set", "+time"];
    server.query::<()>(cmd("ACL").arg(("SETUSER", "limiter", "on", ">sesame")).arg(&rule));
    let url = server.url().replace("//", "//limiter:sesame@");
    let limiter = patient(Client::open(url).unwrap(), hourly(2));
    for _ in 0..2 {
        assert_eq!(limiter.try_acquire("ada").await, Ok(()), "{:?}", limiter.last_error());
    }
    assert_eq!(limiter.available_tokens("ada").await, Ok(0));
    assert_eq!(limiter.counts().errors, 0);
}

#[tokio::test]
async fn behind_twemproxy_a_dead_server_is_an_outage_only_for_its_own_keys() {
    let outlives = async |dead: usize| {
        let mut servers = [(); 2].map(|()| Server::start());
        let proxy = Twemproxy::start(&servers);
        let limiter = || patient(Client::open(proxy.url()).unwrap(), hourly(9));
        let admitted = async |limiter: &RedisRateLimiter| {
            let results = join_all((0..40).map(|n| limiter.try_acquire(format!("user {n}"))));
            results.await.iter().flatten().count()
        };
        let early = limiter();
        assert_eq!(admitted(&early).await, 40);
        let alive: usize = servers[1 - dead].query(&cmd("DBSIZE"));
        assert!((1..40).contains(&alive));

        servers[dead].kill();
        tokio::time::sleep(SECOND * 5 / 2).await;
        for limiter in [early, limiter()] {
            limiter.ready().await.unwrap();
            assert_eq!(admitted(&limiter).await, alive);
        }
    };
    tokio::join!(outlives(0), outlives(1));
}

#[tokio::test]
async fn it_works_through_twemproxy_with_the_manuals_access_rule() {
    let servers = [(); 2].map(|()| Server::start());
    let proxy = Twemproxy::start(&servers);
    // The proxy knows no user names, so the rule goes on the default user.
    let mut admins = servers.each_ref().map(|server| {
        let mut admin = server.client().get_connection().unwrap();
        cmd("ACL").arg(("SETUSER", "admin", "on", "nopass", "+@all")).exec(&mut admin).unwrap();
        cmd("AUTH").arg(("admin", "")).exec(&mut admin).unwrap();
        let user = ("SETUSER", "default", "resetkeys", "-@all");
        cmd("ACL").arg(user).arg(crate::rule_of("Any server")).exec(&mut admin).unwrap();
        admin
    });
    let limiter = patient(Client::open(proxy.url()).unwrap(), hourly(2));
    for n in 0..40 {
        let key = format!("user {n}");
        use_every_command(&limiter, &key).await;
        limiter.try_acquire(&key).await.unwrap();
    }
    assert!(admins.iter_mut().all(|admin| cmd("DBSIZE").query::<u32>(admin).unwrap() > 0));
}
