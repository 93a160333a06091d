//! The console. The tests in `browser` drive the page in Chromium, and are ignored, since they need
//! Debian's `chromium` and `chromium-driver`. The others call the service as the page does.

#![cfg(unix)]

#[path = "../common/mod.rs"]
mod common;

mod actors;
mod browser;
#[cfg(all(feature = "cluster", feature = "testing"))]
mod cluster;
mod guards;
mod support;
mod webdriver;
mod work;
