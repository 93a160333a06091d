//! Logins, TLS, lists of servers, and settings that do not fit.

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use nkeys::KeyPair;
use serde_json::{Value, json};
use workhive::cluster::{Cluster, ClusterErrorKind, Nats};
use workhive::scheduler::Scheduler;

use crate::common::{MILLISECOND, MINUTE, SECOND, assert_says};
use crate::harness::*;

async fn world_on(nats: impl Into<Nats>) -> World {
    let scheduler = Scheduler::builder().lease(MINUTE).in_memory().await.unwrap();
    let world = World::on(&scheduler, MINUTE, 1, Cluster::builder().nats(nats)).await;
    assert_eq!(world.tally("alice").add(1).await.unwrap(), 1);
    world
}

/// Building must fail with this kind and text, and without any secret.
async fn assert_refused(
    scheduler: Option<&Scheduler>,
    nats: impl Into<Nats>,
    kind: ClusterErrorKind,
    says: &str,
) {
    let (fresh, settings) = (Scheduler::in_memory().await.unwrap(), Cluster::builder().nats(nats));
    let shown = format!("{settings:?}");
    let error = settings.build(scheduler.unwrap_or(&fresh)).await.unwrap_err();
    assert_eq!(error.kind(), kind, "{error}");
    assert_says(&error, says);
    assert!(!format!("{shown} {error} {error:?}").contains("s3cret"), "{error}");
}

#[test]
fn a_wrong_url_or_setting_fails_before_any_connection() {
    paused(async {
        for (url, says) in [
            ("", "is empty"),
            (" ,\n", "is empty"),
            ("${NATS_URL}", "was not expanded"),
            ("\"nats://me:s3cret@127.0.0.1\"", "is in quotes"),
            ("postgres://me:s3cret@127.0.0.1/db", "neither `nats://` nor `tls://`"),
            ("nats://127.0.0.1:1,nats://me:s3cret", "server 2 has no valid host and port"),
            ("nats://", "no valid host and port"),
            ("nats://127.0.0.1:99999", "no valid host and port"),
            ("nats://127.0.0.1?token=s3cret", "has a path or parameters"),
            ("nats://a:s3cret@127.0.0.1,nats://b:s3cret@127.0.0.1", "different logins"),
        ] {
            assert_refused(None, url, ClusterErrorKind::Invalid, says).await;
        }
        let nats = || Nats::new("nats://127.0.0.1:1").token("s3cret");
        for prefix in ["", "a b", "a.*", "a.", ">", "a\n"] {
            assert_refused(
                None,
                nats().subject_prefix(prefix),
                ClusterErrorKind::Invalid,
                "subject prefix",
            )
            .await;
        }
        assert_refused(
            None,
            nats().root_certificates("none.pem"),
            ClusterErrorKind::Invalid,
            "none.pem",
        )
        .await;
        assert_refused(
            None,
            nats().credentials_file("none.creds"),
            ClusterErrorKind::Invalid,
            "none.creds",
        )
        .await;
    });
}

#[test]
#[ignore = "needs NATS"]
fn a_server_that_is_down_fails_at_once() {
    let server = NatsServer::configured(|_| String::new());
    server.kill();
    let (url, says) = (
        format!("nats://me:s3cret@127.0.0.1:{}", server.port),
        format!(":{} cannot be reached", server.port),
    );
    in_real_time(assert_refused(None, url, ClusterErrorKind::Transport, &says));
}

#[test]
#[ignore = "needs NATS"]
fn a_password_or_token_works_in_the_url_or_beside_it() {
    let users =
        NatsServer::configured(|_| r#"authorization { user: me, password: "s3cret/@:" }"#.into());
    let tokens = NatsServer::configured(|_| "authorization { token: s3cret }".into());
    let url =
        |server: &NatsServer, login: &str| format!(" NATS://{login}@127.0.0.1:{}/\n", server.port);
    in_real_time(async {
        world_on(url(&users, "me:s3cret%2F%40:")).await;
        world_on(Nats::new(users.url()).user_and_password("me", "s3cret/@:")).await;
        world_on(url(&tokens, "s3cret")).await;
        world_on(Nats::new(format!("127.0.0.1:{}", tokens.port)).token("s3cret")).await;
        for url in [url(&users, "me:s3cret"), users.url(), url(&tokens, "s3cret2")] {
            assert_refused(None, url, ClusterErrorKind::Transport, "refused the login").await;
        }
    });
}

fn jwt(issuer: &KeyPair, subject: &KeyPair, mut nats: Value) -> String {
    nats["version"] = 2.into();
    let claims = json!({"iss": issuer.public_key(), "sub": subject.public_key(), "iat": 1, "jti": "test", "nats": nats});
    let [header, claims] = [json!({"typ": "JWT", "alg": "ed25519-nkey"}), claims]
        .map(|part| BASE64_URL_SAFE_NO_PAD.encode(part.to_string()));
    let signed = format!("{header}.{claims}");
    format!("{signed}.{}", BASE64_URL_SAFE_NO_PAD.encode(issuer.sign(signed.as_bytes()).unwrap()))
}

#[test]
#[ignore = "needs NATS"]
fn a_credentials_file_works() {
    let (operator, account) = (KeyPair::new_operator(), KeyPair::new_account());
    let server = NatsServer::configured(|guard| {
        for (file, issuer) in
            [("user.creds", &account), ("stranger.creds", &KeyPair::new_account())]
        {
            let user = KeyPair::new_user();
            let token =
                jwt(issuer, &user, json!({"type": "user", "subs": -1, "data": -1, "payload": -1}));
            let block = |name: &str, text: &str| {
                format!("-----BEGIN {name}-----\n{text}\n------END {name}------\n\n")
            };
            guard.write(
                file,
                &(block("NATS USER JWT", &token) + &block("USER NKEY SEED", &user.seed().unwrap())),
            );
        }
        let limits = json!({"subs": -1, "data": -1, "payload": -1, "conn": -1});
        format!(
            "operator: {}\nresolver: MEMORY\nresolver_preload: {{ {}: {} }}",
            jwt(&operator, &operator, json!({"type": "operator"})),
            account.public_key(),
            jwt(&operator, &account, json!({"type": "account", "limits": limits})),
        )
    });
    let with =
        |file: &str| Nats::new(server.url()).credentials_file(server.guard.folder().join(file));
    in_real_time(async {
        world_on(with("user.creds")).await;
        assert_refused(
            None,
            with("stranger.creds"),
            ClusterErrorKind::Transport,
            "refused the login",
        )
        .await;
    });
}

#[test]
#[ignore = "needs NATS"]
fn a_user_needs_the_subjects_under_its_prefix_and_no_others() {
    let server = NatsServer::configured(|_| {
        r#"authorization { users: [{ user: me, password: s3cret, permissions: { publish: "shop.eu.>", subscribe: "shop.eu.>" } }] }"#.into()
    });
    let nats = || Nats::new(server.url()).user_and_password("me", "s3cret");
    in_real_time(async {
        world_on(nats().subject_prefix("shop.eu")).await;
        assert_refused(None, nats(), ClusterErrorKind::Transport, "Permissions Violation").await;
    });
}

#[test]
#[ignore = "needs NATS and OpenSSL"]
fn tls_checks_both_sides_and_is_never_given_up() {
    let server = NatsServer::configured(|guard| {
        for name in ["server", "client", "stranger"] {
            guard.run(&format!(
                "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 \
                 -subj /CN={name} -addext subjectAltName=IP:127.0.0.1 \
                 -addext basicConstraints=critical,CA:FALSE -keyout {name}.key -out {name}.crt"
            ));
        }
        "tls { cert_file: server.crt, key_file: server.key, ca_file: client.crt, verify: true }"
            .into()
    });
    let file = |name: &str| server.guard.folder().join(name);
    let trusting = |root: &str| {
        Nats::new(format!("tls://127.0.0.1:{}", server.port)).root_certificates(file(root))
    };
    let known = |nats: Nats| nats.client_certificate(file("client.crt"), file("client.key"));
    in_real_time(async {
        world_on(known(trusting("server.crt"))).await;
        assert_refused(
            None,
            known(trusting("stranger.crt")),
            ClusterErrorKind::Transport,
            "certificate",
        )
        .await;
        assert_refused(None, trusting("server.crt"), ClusterErrorKind::Transport, "Certificate")
            .await;
        let plain = NatsServer::shared().url();
        assert_refused(None, plain.replace("nats:", "tls:"), ClusterErrorKind::Transport, "TLS")
            .await;
        assert_refused(
            None,
            Nats::new(plain).root_certificates(file("server.crt")),
            ClusterErrorKind::Transport,
            "TLS",
        )
        .await;
    });
}

#[test]
#[ignore = "needs NATS"]
fn with_a_list_of_servers_the_loss_of_each_in_turn_fails_no_call() {
    let routes = [0; 2]
        .map(|_| std::net::TcpListener::bind("127.0.0.1:0").unwrap())
        .map(|it| it.local_addr().unwrap());
    let servers = [(0, 1), (1, 0)].map(|(own, other)| {
        let (own, other) = (routes[own], routes[other]);
        NatsServer::configured(|_| {
            format!("cluster {{ name: test, listen: {own}, routes: [\"nats://{other}\"] }}")
        })
    });
    in_real_time(async {
        let world = world_on(format!("{}, {}", servers[0].url(), servers[1].url())).await;
        let (tally, mut total) = (world.tally("alice"), 1);
        for server in &servers {
            let replies = Vec::from_iter((0..500).map(|_| tally.add(1).start()));
            server.kill();
            for reply in replies.into_iter().chain([tally.add(1).start()]) {
                total += 1;
                assert_eq!(reply.await.unwrap(), total);
            }
            server.start();
        }
    });
}

#[test]
#[ignore = "needs NATS"]
fn a_call_that_expires_in_the_client_s_queue_never_begins() {
    let server = NatsServer::configured(|_| String::new());
    in_real_time(async {
        let world = world_on(server.url()).await;
        server.kill();
        let (expired, patient) =
            (world.tally("alice").add(10).timeout(100 * MILLISECOND), world.tally("alice").add(1));
        let (expired, patient) = (expired.start(), patient.start());
        assert!(expired.await.is_err());
        server.start();
        assert_eq!(patient.await.unwrap(), 2);
    });
}

#[test]
#[ignore = "needs NATS"]
fn a_small_max_payload_and_stray_messages_disturb_nothing() {
    let server = NatsServer::configured(|_| "max_payload: 1024".into());
    in_real_time(async {
        use futures::StreamExt;

        let stray = async_nats::connect(server.url()).await.unwrap();
        let mut overheard = stray.subscribe("workhive.>").await.unwrap().take(20);
        let world = world_on(server.url()).await;
        assert_eq!(
            world.tally("alice").inflate("x".repeat(50_000), 50_000).await.unwrap().len(),
            50_000
        );
        // Each packet once more, cut short, and as other bytes.
        for message in overheard.by_ref().collect::<Vec<_>>().await {
            for bytes in
                [message.payload.clone(), message.payload.slice(..5), "{}".into(), "".into()]
            {
                stray.publish(message.subject.clone(), bytes).await.unwrap();
            }
        }
        stray.flush().await.unwrap();
        assert_eq!(world.tally("alice").add(1).await.unwrap(), 2);
    });
}

#[test]
#[ignore = "needs NATS"]
fn a_process_with_another_prefix_or_other_servers_is_refused() {
    let (shared, other) = (NatsServer::shared(), NatsServer::configured(|_| String::new()));
    in_real_time(async {
        let scheduler = Scheduler::builder().lease(6 * SECOND).in_memory().await.unwrap();
        let _world =
            World::on(&scheduler, 6 * SECOND, 1, Cluster::builder().nats(shared.url())).await;
        let prefixed = Nats::new(shared.url()).subject_prefix("shop");
        assert_refused(
            Some(&scheduler),
            prefixed,
            ClusterErrorKind::Mismatch,
            "\"shop\", but a live process",
        )
        .await;
        assert_refused(
            Some(&scheduler),
            other.url(),
            ClusterErrorKind::Mismatch,
            "do not answer on these NATS servers",
        )
        .await;
    });
}
