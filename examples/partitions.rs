//! Two writer processes and a reader, joined by ports in shared memory. The primary writer is
//! killed: its pressure goes stale, and the standby's commands take the place of its own.

use std::error::Error;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::Duration;
use std::{env, io, process, thread};

use waystation::{DataReader, Participant, Ports, Record, Select, Value};

type Outcome<T> = Result<T, Box<dyn Error>>;

fn start(partition: &str, directory: &Path) -> Outcome<Participant> {
    let ports = Ports::parse(include_str!("partitions.toml"), partition)?.directory(directory);
    Ok(Participant::builder().ports(ports).start_blocking()?)
}

fn main() -> Outcome<()> {
    match &env::args().collect::<Vec<_>>()[1..] {
        [partition, directory] => control(partition, directory.as_ref()),
        _ => display(),
    }
}

fn control(partition: &str, directory: &Path) -> Outcome<()> {
    // Its input closes when the display ends, however that happens.
    thread::spawn(|| {
        _ = io::stdin().read_line(&mut String::new());
        process::exit(0);
    });
    let node = start(partition, directory)?;
    let open = |topic, port| node.block_on(node.data_writer(topic).ports([port]).open());
    let commands = open("pump/command", "command_out")?;
    let gauge =
        (partition == "primary").then(|| open("pump/pressure", "pressure_out")).transpose()?;
    for step in (0..50).cycle() {
        if let Some(gauge) = &gauge {
            gauge.write(&Record::new().with("bar", 2.0 + f64::from(step) / 8.0))?;
        }
        commands
            .write(&Record::new().with("pump", 1).with("by", partition).with("rpm", 900 + step))?;
        thread::sleep(Duration::from_millis(50));
    }
    Ok(())
}

fn display() -> Outcome<()> {
    let home = tempfile::tempdir_in("/dev/shm")?;
    let directory = home.path().join("ports");
    let node = start("display", &directory)?;
    let commands = node.data_reader("pump/command").ports(["command_primary", "command_standby"]);
    let commands = node.block_on(commands.open())?;
    let gauge = node.block_on(node.data_reader("pump/pressure").ports(["pressure_in"]).open())?;
    for port in node.ports() {
        let (name, mode, depth, bytes) =
            (port.name, port.mode, port.history_depth, port.max_message_bytes);
        println!(
            "{name}: {mode:?}, {depth} x {bytes} bytes, channel {} from {}",
            port.locator.channel, port.locator.port_name
        );
    }

    let spawn = |partition| -> io::Result<Child> {
        Command::new(env::current_exe()?)
            .arg(partition)
            .arg(&directory)
            .stdin(Stdio::piped())
            .spawn()
    };
    let mut primary = spawn("primary")?;
    show(&commands, &gauge, "primary")?;
    println!("-- starting the standby");
    let mut standby = spawn("standby")?;
    show(&commands, &gauge, "primary")?;
    println!("-- killing the primary");
    primary.kill().and_then(|()| primary.wait())?;
    show(&commands, &gauge, "standby")?;
    standby.kill().and_then(|()| standby.wait())?;
    Ok(())
}

/// Prints each command with the pressure, until four have come from this controller.
fn show(commands: &DataReader, gauge: &DataReader, awaited: &str) -> Outcome<()> {
    let mut count = 0;
    while count < 4 {
        if !commands.read_condition(Select::all()).wait(Duration::from_secs(30)) {
            return Err(format!("no command came from the {awaited}").into());
        }
        for command in commands.take(&Select::all())?.into_iter().filter_map(|it| it.data) {
            let pressure = gauge.read(&Select::all())?.pop().and_then(|sample| {
                let validity = if sample.is_valid? { "valid" } else { "stale" };
                Some(format!("{} is {validity}", sample.data?))
            });
            println!("{command}  {}", pressure.unwrap_or_default());
            count += usize::from(command.get("by").and_then(Value::as_str) == Some(awaited));
        }
    }
    Ok(())
}
