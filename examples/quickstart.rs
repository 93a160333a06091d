//! Counts the words in a folder: threads read the files and forward their counts to one tally.
//!
//! ```sh
//! cargo run --release --example quickstart [FOLDER]
//! ```

use std::collections::{HashMap, VecDeque};
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Instant;
use std::{env, thread};

use encoding_rs_io::DecodeReaderBytesBuilder;
use unicode_segmentation::UnicodeSegmentation;
use walkdir::{DirEntry, WalkDir};
use workhive::{BoxError, Reply, Worker};

const FILES_IN_FLIGHT: usize = 64;
const LONGEST_LINE: u64 = 16 << 20;

type Counts = HashMap<String, u64>;

/// Only its worker touches the tally, so it needs no lock.
#[derive(Default)]
struct Tally {
    counts: Counts,
    files: u64,
    skipped: u64,
}

impl Tally {
    fn add(&mut self, file: Result<Counts, String>) {
        match file {
            Ok(counts) => {
                self.files += 1;
                counts.into_iter().for_each(|(word, n)| *self.counts.entry(word).or_default() += n);
            }
            Err(why) => {
                self.skipped += 1;
                eprintln!("skipped {why}");
            }
        }
    }

    fn report(&mut self, start: Instant) {
        let mut ranking: Vec<_> = self.counts.iter().collect();
        ranking.sort_unstable_by_key(|&(word, n)| (std::cmp::Reverse(n), word));
        ranking.iter().take(10).for_each(|(word, n)| println!("{n:>9} {word}"));
        let words: u64 = self.counts.values().sum();
        let rate = words as f64 / start.elapsed().as_secs_f64();
        println!("{words} words in {} files, {} skipped", self.files, self.skipped);
        println!("{rate:.0} words a second");
    }
}

#[tokio::main]
async fn main() -> ExitCode {
    let folder = env::args_os().nth(1).map_or(env!("CARGO_MANIFEST_DIR").into(), PathBuf::from);
    let result = count_folder(&folder).await.inspect_err(|error| eprintln!("error: {error}"));
    if result.is_ok() { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

async fn count_folder(folder: &Path) -> Result<(), BoxError> {
    folder.read_dir().map_err(|error| format!("cannot open {}: {error}", folder.display()))?;
    let start = Instant::now();

    // Reading blocks, so each reader gets a thread. The tally is a task.
    let readers = (0..thread::available_parallelism()?.get())
        .map(|_| Worker::builder().name("reader").spawn_thread(|| ()))
        .collect::<io::Result<Vec<_>>>()?;
    let tally = Worker::spawn(Tally::default());

    let mut replies = VecDeque::<Reply<()>>::new();
    for (entry, reader) in walk(folder).zip(readers.iter().cycle()) {
        // The walk waits for the oldest file, so it never runs far ahead of the readers.
        if replies.len() == FILES_IN_FLIGHT {
            replies.pop_front().expect("it is not empty").await?;
        }
        replies.push_back(reader.execute_and_resume(entry, read, &tally, Tally::add));
    }
    for reply in replies {
        reply.await?;
    }
    Ok(tally.call(start, Tally::report).await?)
}

/// What is in `folder`, but for hidden folders and caches such as Cargo's. It follows no links.
fn walk(folder: &Path) -> impl Iterator<Item = walkdir::Result<DirEntry>> {
    let is_clutter = |dir: &DirEntry| {
        dir.file_name().as_encoded_bytes().starts_with(b".")
            || dir.path().join("CACHEDIR.TAG").exists()
    };
    let entries = WalkDir::new(folder).min_depth(1).into_iter();
    entries
        .filter_entry(move |entry| !(entry.file_type().is_dir() && is_clutter(entry)))
        .filter(|entry| !entry.as_ref().is_ok_and(|entry| entry.file_type().is_dir()))
}

fn read((): &mut (), entry: walkdir::Result<DirEntry>) -> Result<Counts, String> {
    let entry = entry.map_err(|error| error.to_string())?;
    count_words(&entry).map_err(|error| format!("{}: {error}", entry.path().display()))
}

/// Reads UTF-8, or UTF-16 with a byte-order mark, a line at a time.
fn count_words(entry: &DirEntry) -> Result<Counts, BoxError> {
    if !entry.file_type().is_file() {
        return Err("it is a link or a special file".into());
    }
    let file = File::open(entry.path())?;
    let text = DecodeReaderBytesBuilder::new().utf8_passthru(true).strip_bom(true).build(file);
    let (mut text, mut line, mut counts) = (BufReader::new(text), Vec::new(), Counts::new());
    while text.by_ref().take(LONGEST_LINE).read_until(b'\n', &mut line)? > 0 {
        if line.contains(&0) {
            return Err("it is binary, UTF-32, or UTF-16 without a byte-order mark".into());
        } else if line.len() as u64 == LONGEST_LINE {
            return Err(format!("it has a line of {} MiB or more", LONGEST_LINE >> 20).into());
        }
        let line_text = str::from_utf8(&line).map_err(|_| "it is not UTF-8 or UTF-16 text")?;
        for word in line_text.unicode_words() {
            *counts.entry(word.to_lowercase()).or_default() += 1;
        }
        line.clear();
    }
    Ok(counts)
}
