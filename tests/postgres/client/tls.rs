//! A server that takes only TLS and SCRAM, with a certificate made for the test.

use crate::common::assert_says;
use crate::harness::*;

fn make_certificate(guard: &Guard, name: &str) {
    guard.run(&format!(
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 \
         -subj /CN={name} -addext subjectAltName=IP:127.0.0.1 \
         -addext basicConstraints=critical,CA:FALSE -keyout {name}.key -out {name}.crt"
    ));
}

#[test]
#[ignore = "needs PostgreSQL and OpenSSL"]
fn verify_full_works_and_refuses_a_server_that_it_cannot_verify() {
    run(async {
        let cluster = Cluster::prepared_by(|guard| {
            make_certificate(guard, "server");
            make_certificate(guard, "stranger");
            guard.run("chmod 600 server.key && cp -p server.key server.crt data");
            guard.run("echo 'ssl = on' >>data/postgresql.conf");
            guard.write("data/pg_hba.conf", "hostssl all all 127.0.0.1/32 scram-sha-256\n");
        });
        let db = Db::on(&cluster);
        let trusting = |name: &str| {
            let root = cluster.guard.folder().join(format!("{name}.crt"));
            with_parameter(&db.url, &format!("sslmode=verify-full&sslrootcert={}", root.display()))
        };
        let open = async |url: String| db.builder().open(url).await;

        let _runner = summing(open(trusting("server")).await.unwrap()).await;
        db.until_listening(1).await;
        assert_works(&open(with_parameter(&db.url, "sslmode=require")).await.unwrap()).await;
        // As in `psql`, `require` checks the certificate against a root that exists, but not the name.
        let requiring = |name: &str| trusting(name).replace("verify-full", "require");
        open(requiring("server").replace("@127.0.0.1", "@localhost")).await.unwrap();
        open(requiring("missing")).await.unwrap();
        open(with_parameter(&db.url, "ssl=true&channel_binding=require")).await.unwrap();

        for (url, why) in [
            (requiring("stranger"), "certificate"),
            (requiring("stranger").replace("sslmode=require", "ssl=true"), "certificate"),
            (with_parameter(&db.url, "sslrootcert=system"), "certificate"),
            (trusting("stranger"), "certificate"),
            (trusting("server").replace("@127.0.0.1", "@localhost"), "not valid for name"),
            (with_parameter(&db.url, "sslmode=disable"), "no encryption"),
        ] {
            assert_says(open(url).await.unwrap_err(), why);
        }
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn requiring_tls_refuses_a_server_that_has_none() {
    run(async {
        let db = Db::on(Cluster::shared());
        let url = with_parameter(&db.url, "sslmode=require");
        assert_says(db.builder().open(url).await.unwrap_err(), "does not support TLS");
    });
}
