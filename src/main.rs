//! The `waystation` command.

mod cli;

fn main() -> std::process::ExitCode {
    waystation_api::http::install_crypto_provider();
    cli::main()
}
