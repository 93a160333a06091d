//! A throwaway PostgreSQL cluster from Debian's `postgresql`, with the default configuration.

use std::fs::{self, File};
use std::net::{Ipv4Addr, TcpListener};
use std::os::unix::fs::{PermissionsExt, chown};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use nix::sys::signal::{Signal, kill};
use nix::unistd::{Pid, Uid, User};
use sqlx::{Connection, PgConnection};
use tempfile::TempDir;

const VERSIONS: &str = "/usr/lib/postgresql";
const START_LIMIT: Duration = Duration::from_secs(30);

/// Dropping it stops the server and removes its files.
pub struct Cluster {
    server: Child,
    url: String,
    folder: TempDir,
}

impl Cluster {
    pub async fn start() -> Result<Self> {
        let folder = super::temporary_folder()?;
        let programs = Programs::find(folder.path())?;
        let password = format!("{:x}", fastrand::u128(..));
        programs.write("password", &password)?;

        let initdb = (programs.command("initdb"))
            .args(["--pgdata=data", "--username=postgres", "--encoding=UTF8", "--no-locale"])
            .args(["--auth=scram-sha-256", "--pwfile=password"])
            .output()
            .context("cannot run initdb")?;
        ensure!(initdb.status.success(), "initdb: {}", String::from_utf8_lossy(&initdb.stderr));

        let port = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?.local_addr()?.port();
        let server = (programs.command("postgres"))
            .args(["-D", "data", "-h", "127.0.0.1", "-p", &port.to_string(), "-k", ""])
            .stderr(File::create(folder.path().join("log"))?)
            .spawn()
            .context("cannot run postgres")?;
        let url = format!("postgres://postgres:{password}@127.0.0.1:{port}/postgres");
        let mut cluster = Self { server, url, folder };
        cluster.wait_until_ready().await?;
        Ok(cluster)
    }

    pub fn url(&self) -> &str {
        &self.url
    }

    async fn wait_until_ready(&mut self) -> Result<()> {
        let began = Instant::now();
        while PgConnection::connect(&self.url).await.is_err() {
            ensure!(
                self.server.try_wait()?.is_none() && began.elapsed() < START_LIMIT,
                "PostgreSQL did not start:\n{}",
                fs::read_to_string(self.folder.path().join("log"))?
            );
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
        Ok(())
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        if let Ok(None) = self.server.try_wait() {
            // An immediate shutdown: no checkpoint, but the server still collects its children.
            let _ = kill(Pid::from_raw(self.server.id().cast_signed()), Signal::SIGQUIT);
            let _ = self.server.wait();
        }
    }
}

/// The newest installed version's programs, run in the cluster's folder.
struct Programs<'a> {
    bin: PathBuf,
    folder: &'a Path,
    /// Who runs them in place of root, whom they refuse.
    user: Option<User>,
}

impl<'a> Programs<'a> {
    fn find(folder: &'a Path) -> Result<Self> {
        let bin = (fs::read_dir(VERSIONS).into_iter().flatten())
            .filter_map(|entry| entry.ok()?.file_name().to_str()?.parse::<u32>().ok())
            .map(|version| (version, Path::new(VERSIONS).join(format!("{version}/bin"))))
            .filter(|(_, bin)| bin.join("initdb").exists())
            .max()
            .context("no PostgreSQL: install `postgresql`, or set WORKHIVE_BENCH_POSTGRES")?
            .1;
        let user = if Uid::effective().is_root() {
            Some(User::from_name("postgres")?.context("there is no `postgres` user")?)
        } else {
            None
        };
        fs::set_permissions(folder, fs::Permissions::from_mode(0o700))?;
        let programs = Self { bin, folder, user };
        programs.hand_over(folder)?;
        Ok(programs)
    }

    fn write(&self, name: &str, contents: &str) -> Result<()> {
        let path = self.folder.join(name);
        fs::write(&path, contents)?;
        self.hand_over(&path)
    }

    fn hand_over(&self, path: &Path) -> Result<()> {
        if let Some(user) = &self.user {
            chown(path, Some(user.uid.as_raw()), Some(user.gid.as_raw()))?;
        }
        Ok(())
    }

    fn command(&self, program: &str) -> Command {
        let mut command = Command::new(self.bin.join(program));
        command.current_dir(self.folder);
        if let Some(user) = &self.user {
            command.uid(user.uid.as_raw()).gid(user.gid.as_raw());
        }
        command
    }
}
