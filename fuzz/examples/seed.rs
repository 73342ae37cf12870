//! Writes each target's seeds to `fuzz/corpus`, and fails if a format has moved on without them.

use std::path::Path;
use std::{fs, io};

use waystation_fuzz::{block, bundle, cdr, codec, feed, filter, function_block, idl, link, ports};

fn write(target: &str, seeds: Vec<Vec<u8>>, run: fn(&[u8]) -> bool) -> io::Result<()> {
    let directory = Path::new(env!("CARGO_MANIFEST_DIR")).join("corpus").join(target);
    fs::create_dir_all(&directory)?;
    seeds.iter().enumerate().try_for_each(|(index, seed)| {
        assert!(run(seed), "seed {index} of {target} is refused");
        fs::write(directory.join(format!("seed-{index}")), seed)
    })
}

fn main() -> io::Result<()> {
    write("block", block::seeds(), block::run)?;
    write("bundle", bundle::seeds(), bundle::run)?;
    write("cdr", cdr::seeds(), cdr::run)?;
    write("codec", codec::seeds(), codec::run)?;
    write("feed", feed::seeds(), feed::run)?;
    write("filter", filter::seeds(), filter::run)?;
    write("function_block", function_block::seeds(), function_block::run)?;
    write("idl", idl::seeds(), idl::run)?;
    write("link", link::seeds(), link::run)?;
    write("ports", ports::seeds(), ports::run)
}
