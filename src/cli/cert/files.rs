//! Reading and writing an authority's files. Each is written whole or not at all.

use std::fs::{self, DirBuilder, File};
use std::io::{self, Write};
use std::path::Path;

use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use waystation::CertificateInfo;

use crate::cli::failure::Failure;

/// Who may read a file, as its mode.
#[derive(Clone, Copy)]
pub enum Access {
    Secret = 0o600,
    Public = 0o644,
}

/// Makes a directory, and any missing parents, for its owner alone.
pub fn make_directory(path: &Path) -> Result<(), Failure> {
    let mut builder = DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    builder.recursive(true).create(path).map_err(|cause| Failure::in_file(path, cause))
}

/// Writes a file that must not exist.
pub fn create(path: &Path, text: &str, access: Access) -> Result<(), Failure> {
    write(path, text, access, false).map_err(|cause| Failure::in_file(path, cause))
}

pub fn replace(path: &Path, text: &str, access: Access) -> Result<(), Failure> {
    write(path, text, access, true).map_err(|cause| Failure::in_file(path, cause))
}

fn write(path: &Path, text: &str, access: Access, may_replace: bool) -> io::Result<()> {
    let (directory, mut builder) = (path.with_file_name("."), tempfile::Builder::new());
    #[cfg(unix)]
    builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(access as u32));
    let mut draft = builder.tempfile_in(&directory)?;
    draft.write_all(text.as_bytes())?;
    draft.as_file().sync_all()?;
    if may_replace { draft.persist(path) } else { draft.persist_noclobber(path) }?;
    File::open(directory)?.sync_all()
}

pub fn text(path: &Path) -> Result<String, Failure> {
    fs::read_to_string(path).map_err(|cause| Failure::in_file(path, cause))
}

/// The first item of its sort in a PEM file.
pub fn item<T: PemObject>(path: &Path, what: &str) -> Result<T, Failure> {
    T::from_pem_slice(text(path)?.as_bytes())
        .map_err(|_| Failure::in_file(path, format!("it has no {what} in PEM")))
}

pub fn certificate(path: &Path) -> Result<CertificateInfo, Failure> {
    let der: CertificateDer = item(path, "certificate")?;
    waystation_node::read_certificate(&der).map_err(|cause| Failure::in_file(path, cause))
}
