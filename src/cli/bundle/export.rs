//! Saving an export so that a broken one never takes the place of a good one.

use std::fs::{self, File};
use std::io::{self, IsTerminal, Read, Write};
use std::path::Path;

use reqwest::Method;
use reqwest::blocking::Response;
use serde::Deserialize;
use tempfile::NamedTempFile;

use super::contents::{Contents, Inspection};
use super::{STANDARD, open};
use crate::cli::client::{Client, ClientError};
use crate::cli::failure::Failure;
use crate::cli::output::{self, Style};
use crate::cli::signal;

const READ_BYTES: usize = 256 << 10;

pub fn run(
    client: &Client,
    have: Option<&Path>,
    path: &Path,
    style: &Style,
) -> Result<(), Failure> {
    if path == STANDARD && io::stdout().is_terminal() {
        return Err(Failure::usage("a bundle is not text; name a file with -o, or use a pipe"));
    }
    let download = Download::start(client, have)?;
    let contents = if path == STANDARD {
        download.copy(&mut io::stdout().lock(), Path::new("stdout"))?
    } else if path.exists() && !path.is_file() {
        // A rename would put a file in the place of a pipe or a device.
        let mut out = File::create(path).map_err(|cause| Failure::in_file(path, cause))?;
        download.copy(&mut out, path)?
    } else {
        download.save(path)?
    };
    if contents.gap_count > 0 {
        let count = contents.gap_count;
        let remark = format!(
            "{count} samples are in it only as gaps: the node has dropped or lost them, or never had them"
        );
        output::tell("warning", remark);
    }
    let report = serde_json::to_string(&contents).map_err(Failure::new)?;
    if path == STANDARD {
        output::tell("exported", report);
        return Ok(());
    }
    style.object(&report)
}

struct Download<'a> {
    client: &'a Client,
    response: Response,
    inspection: Inspection,
}

impl<'a> Download<'a> {
    fn start(client: &'a Client, have: Option<&Path>) -> Result<Self, Failure> {
        #[derive(Deserialize)]
        struct Node {
            domain: u32,
        }
        let Node { domain } = client.json(client.get(&["node"]))?;
        let request = match have {
            None => client.get(&["bundle", "export"]),
            Some(path) => {
                let mut body = Vec::new();
                open(path)?
                    .read_to_end(&mut body)
                    .map_err(|cause| Failure::in_file(path, cause))?;
                client.request(Method::POST, &["bundle", "export"]).body(body)
            }
        };
        let response = client.send(request).map_err(|error| match (have, &error) {
            (Some(path), ClientError::Refused(_)) => Failure::in_file(path, error),
            _ => error.into(),
        })?;
        Ok(Self { client, response, inspection: Inspection::new(domain) })
    }

    fn copy(mut self, out: &mut impl Write, name: &Path) -> Result<Contents, Failure> {
        let mut buffer = vec![0; READ_BYTES];
        let unwritable = |cause: io::Error| match cause.kind() {
            io::ErrorKind::BrokenPipe => Failure::OutputClosed,
            _ => Failure::in_file(name, cause),
        };
        loop {
            let count = match self.response.read(&mut buffer) {
                Ok(0) => break,
                Ok(count) => count,
                Err(cause) => {
                    let lost = self.client.lost(&cause);
                    return Err(Failure::new(format!("the export broke off: {lost}")));
                }
            };
            out.write_all(&buffer[..count]).map_err(unwritable)?;
            self.inspection.feed(&buffer[..count]).map_err(Failure::new)?;
        }
        out.flush().map_err(unwritable)?;
        self.inspection.finish().map_err(Failure::new)
    }

    fn save(self, name: &Path) -> Result<Contents, Failure> {
        let unwritable = |cause| Failure::in_file(name, cause);
        // A symbolic link is written through, and not replaced.
        let path = fs::canonicalize(name).or_else(|_| std::path::absolute(name));
        let path = path.map_err(unwritable)?;
        let directory = path.parent().unwrap_or(&path);
        let mut draft = draft_for(&path, directory).map_err(unwritable)?;
        let leftover = draft.path().to_owned();
        signal::on_stop(move || {
            _ = fs::remove_file(leftover);
            Failure::new("interrupted").report();
        })
        .map_err(Failure::new)?;

        let written = self.copy(draft.as_file_mut(), name).and_then(|contents| {
            draft.as_file().sync_all().map_err(unwritable)?;
            draft.persist(&path).map_err(|refused| unwritable(refused.error))?;
            Ok(contents)
        });
        let untouched = format!("{} is left as it was", name.display());
        let contents = written.map_err(|failure| failure.and(untouched))?;
        // Without this, pulling out a stick could undo the rename.
        #[cfg(unix)]
        File::open(directory).and_then(|directory| directory.sync_all()).map_err(unwritable)?;
        Ok(contents)
    }
}

/// A file that goes when it is dropped, with the permissions that `path` has or a new file would.
fn draft_for(path: &Path, directory: &Path) -> io::Result<NamedTempFile> {
    let mut builder = tempfile::Builder::new();
    let draft = builder
        .prefix("waystation-export-")
        .suffix(".part")
        .make_in(directory, |draft| File::create_new(draft))?;
    if let Ok(old) = path.metadata()
        && old.permissions() != draft.as_file().metadata()?.permissions()
    {
        draft.as_file().set_permissions(old.permissions())?;
    }
    Ok(draft)
}
