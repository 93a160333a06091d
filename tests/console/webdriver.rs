//! A headless Chromium, and the console under a prefix of an axum router.

use std::ops::Deref;
use std::os::unix::fs::MetadataExt;
use std::process::Stdio;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use axum::Router;
use axum::middleware::{Next, from_fn};
use axum::response::IntoResponse;
use fantoccini::elements::Element;
use fantoccini::{Client, ClientBuilder, Locator};
use hyper_util::client::legacy::connect::HttpConnector;
use tempfile::TempDir;
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::net::TcpListener;
use tokio::process::{Child, Command};

use crate::common::child::line_after;
use crate::support::*;

/// Runs the driver until standard input closes, and then ends the browser with it.
const DRIVER: &str = "chromedriver --port=0 & read -r _; kill -KILL 0";

pub(crate) struct Browser {
    client: Client,
    pub(crate) url: String,
    /// While this is set, a proxy in front of the console fails every request.
    pub(crate) is_cut_off: Arc<AtomicBool>,
    _driver: Child,
    _home: TempDir,
}

impl Browser {
    /// Opens `console` at `/ops/workhive`, followed by `rest`, in the zone of Tokyo.
    pub(crate) async fn open(console: Console, rest: &str) -> Self {
        let is_cut_off = Arc::<AtomicBool>::default();
        let proxy = is_cut_off.clone();
        let router = Router::new().nest_service("/ops/workhive", console).layer(from_fn(
            move |request, next: Next| {
                let is_cut_off = proxy.load(Ordering::SeqCst);
                async move {
                    if is_cut_off {
                        StatusCode::BAD_GATEWAY.into_response()
                    } else {
                        next.run(request).await
                    }
                }
            },
        ));
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}/ops/workhive", listener.local_addr().unwrap());
        tokio::spawn(axum::serve(listener, router).into_future());

        let (home, mut shell) = (tempfile::tempdir().unwrap(), Command::new("sh"));
        shell
            .args(["-c", DRIVER])
            .env("TZ", "Asia/Tokyo")
            .env("TMPDIR", home.path())
            .process_group(0);
        let mut driver = shell.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let mut lines = BufReader::new(driver.stdout.take().unwrap()).lines();
        let port =
            tokio::time::timeout(MINUTE, line_after(&mut lines, "successfully on port ")).await;
        let port = port
            .ok()
            .flatten()
            .expect("`chromedriver` did not start; install Debian's `chromium-driver`");

        let mut args = vec![
            "--headless",
            "--disable-gpu",
            "--disable-quic",
            "--disable-component-update",
            "--disable-dev-shm-usage",
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
            "--window-size=1280,900",
        ];
        // Chromium refuses to run as root with its sandbox.
        args.extend((home.path().metadata().unwrap().uid() == 0).then_some("--no-sandbox"));
        let Value::Object(capabilities) = json!({ "goog:chromeOptions": { "args": args } }) else {
            unreachable!()
        };
        let mut builder = ClientBuilder::new(HttpConnector::new());
        let driver_url = format!("http://127.0.0.1:{}", port.trim_end_matches('.'));
        let client = builder.capabilities(capabilities).connect(&driver_url).await.unwrap();
        client.goto(&format!("{url}{rest}")).await.unwrap();
        Self { client, url, is_cut_off, _driver: driver, _home: home }
    }

    pub(crate) async fn eval(&self, expression: &str) -> Value {
        self.execute(&format!("return {expression}"), Vec::new()).await.unwrap()
    }

    /// The text of the elements that `selector` chooses, with single spaces between its words.
    pub(crate) async fn text(&self, selector: &str) -> String {
        let all = format!("[...document.querySelectorAll({selector:?})]");
        let text = self
            .eval(&format!("{all}.map((it) => it.innerText ?? it.textContent).join(' ')"))
            .await;
        Vec::from_iter(text.as_str().unwrap().split_whitespace()).join(" ")
    }

    /// Waits until the text of `selector` has `part` in it.
    pub(crate) async fn sees(&self, selector: &str, part: &str) {
        let seen = tokio::time::timeout(
            MINUTE,
            eventually(async || self.text(selector).await.contains(part)),
        );
        assert!(
            seen.await.is_ok(),
            "{selector} never says {part:?}; the page says {:?}",
            self.text("body").await
        );
    }

    pub(crate) async fn element(&self, selector: &str) -> Element {
        self.wait().at_most(MINUTE).for_element(Locator::Css(selector)).await.unwrap()
    }

    /// Clicks the link or the button that has this text.
    pub(crate) async fn click(&self, text: &str) {
        let path = format!("(//a | //button)[normalize-space() = {text:?}]");
        let element = self.wait().at_most(MINUTE).for_element(Locator::XPath(&path)).await;
        element.unwrap().click().await.unwrap();
    }

    /// Waits until the page has been given its view's data twice more, and so has drawn it once.
    pub(crate) async fn two_updates(&self) {
        let requests =
            async || self.eval("performance.getEntriesByType('resource').length").await.as_u64();
        let enough = requests().await.map(|count| count + 2);
        unstuck(eventually(async || requests().await >= enough)).await;
    }
}

impl Deref for Browser {
    type Target = Client;

    fn deref(&self) -> &Client {
        &self.client
    }
}
