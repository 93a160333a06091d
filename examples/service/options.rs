//! The command line.

use std::env;
use std::ffi::OsString;
use std::fmt::Display;
use std::num::{NonZeroU16, NonZeroU32};
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

pub(crate) const USAGE: &str = "\
usage: service [options]
  --port N           the port on 127.0.0.1, or 0 for any free one (3000)
  --data FOLDER      where the databases are (workhive-service, in the temporary folder)
  --max-accounts N   how many accounts may have an actor at once (10000)
  --max-requests N   how many requests may be with the accounts at once (512)
  --timeout SECONDS  how long a request waits for its account (5)";

pub(crate) struct Options {
    pub(crate) port: u16,
    pub(crate) data: PathBuf,
    pub(crate) max_accounts: usize,
    pub(crate) max_requests: usize,
    pub(crate) timeout: Duration,
}

impl Options {
    /// `None` if the user asks for help.
    pub(crate) fn parse() -> Result<Option<Self>, String> {
        let mut options = Self {
            port: 3000,
            data: env::temp_dir().join("workhive-service"),
            max_accounts: 10_000,
            max_requests: 512,
            timeout: Duration::from_secs(5),
        };
        let mut arguments = env::args_os().skip(1);
        while let Some(flag) = arguments.next() {
            let flag = &*flag.to_string_lossy();
            let mut value = || arguments.next().ok_or_else(|| format!("{flag} needs a value"));
            match flag {
                "--port" => options.port = number(flag, value()?)?,
                "--data" => options.data = value()?.into(),
                "--max-accounts" => {
                    options.max_accounts = number::<NonZeroU32>(flag, value()?)?.get() as usize
                }
                "--max-requests" => {
                    options.max_requests = number::<NonZeroU16>(flag, value()?)?.get().into()
                }
                "--timeout" => {
                    let seconds = number::<NonZeroU16>(flag, value()?)?.get();
                    options.timeout = Duration::from_secs(seconds.into());
                }
                "--help" | "-h" => return Ok(None),
                _ => return Err(format!("there is no option {flag:?}\n{USAGE}")),
            }
        }
        Ok(Some(options))
    }
}

fn number<N: FromStr<Err: Display>>(flag: &str, value: OsString) -> Result<N, String> {
    value.to_string_lossy().parse().map_err(|error| format!("{flag} cannot be {value:?}: {error}"))
}
