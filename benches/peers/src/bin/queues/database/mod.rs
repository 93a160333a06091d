//! Where the databases live, and the benchmark's own view into them.

mod cluster;
mod observer;
mod server;

use std::{fs, io};

use anyhow::{Context, Result};
use clap::ValueEnum;
use tempfile::TempDir;

pub use observer::Observer;
use server::Server;

#[derive(Clone, Copy, ValueEnum)]
pub enum Engine {
    Sqlite,
    Postgres,
}

/// Holds one database at a time.
pub enum Site {
    Folder(TempDir),
    Server(Server),
}

impl Site {
    pub async fn prepare(engine: Engine) -> Result<Self> {
        Ok(match engine {
            Engine::Sqlite => Self::Folder(temporary_folder()?),
            Engine::Postgres => Self::Server(Server::find_or_start().await?),
        })
    }

    pub fn engine(&self) -> Engine {
        match self {
            Self::Folder(_) => Engine::Sqlite,
            Self::Server(_) => Engine::Postgres,
        }
    }

    pub async fn describe(&self) -> Result<String> {
        match self {
            Self::Folder(_) => Ok(format!("SQLite {}", rusqlite::version())),
            Self::Server(server) => server.describe().await,
        }
    }

    /// Replaces the last database with an empty one, and gives its URL: `postgres://…`, or
    /// `sqlite://` and the path of a file that does not exist yet.
    pub async fn fresh_database(&self) -> Result<String> {
        match self {
            Self::Folder(folder) => {
                for file in fs::read_dir(folder)? {
                    fs::remove_file(file?.path())?;
                }
                Ok(format!("sqlite://{}", folder.path().join("queue.db").display()))
            }
            Self::Server(server) => server.fresh_database().await,
        }
    }

    /// Removes what dropping the site would leave behind.
    pub async fn clear(&self) -> Result<()> {
        match self {
            Self::Folder(_) => Ok(()),
            Self::Server(server) => server.clear().await,
        }
    }
}

/// The file behind a URL from [`Site::fresh_database`].
pub fn sqlite_path(url: &str) -> Result<&str> {
    url.strip_prefix("sqlite://").context("this contender runs on SQLite only")
}

fn temporary_folder() -> io::Result<TempDir> {
    TempDir::with_prefix("workhive-bench-")
}
