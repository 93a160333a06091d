//! URLs as `psql` and other drivers take them.

use workhive::scheduler::SchedulerErrorKind;

use crate::common::assert_says;
use crate::harness::*;

#[test]
#[ignore = "needs PostgreSQL"]
fn no_demand_for_tls_is_ignored() {
    run(async {
        // This server has no TLS.
        let db = Db::on(Cluster::shared());
        let open = async |parameters| db.builder().open(with_parameter(&db.url, parameters)).await;
        for demand in [
            "ssl=true",
            "ssl=1",
            "ssl",
            "ssl=require",
            "ssl=verify-full",
            "ssl=true&sslmode=prefer",
            "tls=True",
            "useSSL=true",
            "requiressl=1",
            "sslMode=require",
            "ssl_mode=VERIFY_CA",
            "sslmod=require",
            "amp;sslmode=require",
            "sslaccept=strict",
            "sslrootcert=system",
            "sslnegotiation=direct",
            "channel_binding=require",
        ] {
            assert_says(open(demand).await.expect_err(demand), "does not support TLS");
        }
        for (demand, cause) in [
            ("ssl=true&sslmode=disable", "remove one"),
            ("sslmode=required", "`verify-full`"),
            ("ssl=%7B%22ca%22:1%7D", "not known"),
            ("sslcrl=revoked.pem", "revoked"),
            ("ssl_min_protocol_version=TLSv1.3", "TLS 1.3"),
            ("schema=a?sslmode=require", "join parameters with `&`"),
            ("application_name=a;ssl=true", "join parameters with `&`"),
        ] {
            let error = open(demand).await.expect_err(demand);
            assert_eq!(error.kind(), SchedulerErrorKind::Invalid, "{demand}: {error}");
            assert_says(error, cause);
        }
        for no_demand in ["ssl=false", "ssl=0&sslmode=disable", "sslsni=1", "sslrootcert=none.crt"]
        {
            open(no_demand).await.expect(no_demand);
        }
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn an_ignored_parameter_is_named_with_the_setting_to_use() {
    run_logged(async |logs| {
        let db = Db::on(Cluster::shared());
        let url = with_parameter(&db.url, "schema=staging&pgbouncer=true&connect_timeout=5");
        db.builder().open(url).await.unwrap();
        assert_says(logs.line_with("`schema`").await, "builder().schema(");
        assert_says(logs.line_with("`pgbouncer`").await, "behind_pooler()");
        assert_says(logs.line_with("`connect_timeout`").await, "is ignored");
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn the_host_may_be_a_parameter_and_a_socket() {
    run(async {
        let cluster = Cluster::prepared_by(|guard| {
            let folder = guard.folder().display();
            guard.run(&format!(
                "echo \"unix_socket_directories = '{folder}'\" >>data/postgresql.conf"
            ));
        });
        let db = Db::on(&cluster);
        db.execute("CREATE ROLE @ SUPERUSER LOGIN PASSWORD 'a+b&c d'").await;
        let (socket, port) = (cluster.guard.folder().display(), cluster.port);
        let (user, password) = (&db.schema, "a+b&c%20d");
        for url in [
            format!("postgresql://{user}:{password}@/postgres?host={socket}&port={port}"),
            format!("postgresql://{user}:{password}@:{port}/postgres?host={socket}"),
            format!("postgresql://{user}@/postgres?host={socket}&port={port}&password=a%2Bb%26c+d"),
            format!("postgresql://{user}:{password}@?host=127.0.0.1&port={port}&dbname=postgres"),
            format!("\"{}\"\r\n", db.url),
        ] {
            db.builder().open(&url).await.expect(&url);
        }
    });
}
