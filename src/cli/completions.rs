//! `waystation completions`.

use clap_complete::Shell;

use super::failure::Failure;
use super::output;

#[derive(clap::Args)]
pub struct Args {
    /// The shell
    shell: Shell,
}

pub fn run(Args { shell }: Args) -> Result<(), Failure> {
    // The generator panics if it cannot write, so it is not given the pipe.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut super::command(), "waystation", &mut script);
    output::print(&String::from_utf8_lossy(&script))
}
