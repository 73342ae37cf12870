//! An IEC 61499 block's two events go from PUBLISH blocks on one node to SUBSCRIBE blocks on
//! another. The program has no async runtime of its own.
//!
//! ```sh
//! cargo run --example function_blocks
//! ```

use std::error::Error;
use std::time::Duration;

use waystation::sifb::{Channel, Output, Publish, Subscribe, Timing};
use waystation::{FunctionBlock, Participant, Value, WaitSet};

const BLOCK: &str = "
FUNCTION_BLOCK my_SIFB
EVENT_INPUT
    EventA : EVENT WITH Input1, Input2;
    EventB : EVENT WITH Input3;
END_EVENT
VAR_INPUT
    Input1 : INT;
    Input2 : INT;
    Input3 : BYTE;
END_VAR";
const PATIENCE: Duration = Duration::from_secs(30);

fn show(block: &str, event: &str, output: &Output) {
    let Output { qo, status, detail, rd, .. } = output;
    let rd = rd.iter().zip(1..).map(|(value, n)| format!(" RD_{n}={}", value.to_text()));
    let detail = if detail.is_empty() { String::new() } else { format!(" ({detail})") };
    println!("  {block} {event} QO={qo} STATUS={status}{}{detail}", rd.collect::<String>());
}

fn main() -> Result<(), Box<dyn Error>> {
    let block = FunctionBlock::parse(BLOCK)?.with_tid()?;
    let a = Participant::builder().listen("127.0.0.1:0").start_blocking()?;
    let address = a.link_address().ok_or("it is not listening")?;
    let b = Participant::builder().peer(address).start_blocking()?;

    let (mut ends, mut due) = (Vec::new(), WaitSet::new());
    for (event, micros) in block.events.iter().zip([200, 5_000]) {
        let timing = Timing::sporadic(Duration::from_micros(micros));
        let Timing { transport_priority, latency_budget, .. } = timing;
        let name = &event.name;
        println!("{name} in {micros} µs: priority {transport_priority}, budget {latency_budget:?}");
        let channel = Channel::new(event).timing(timing).tid(1);
        let mut publish = Publish::new(&a, channel.clone());
        let mut subscribe = Subscribe::new(&b, channel);
        show("PUBLISH", "INITO", &publish.init(true));
        show("SUBSCRIBE", "INITO", &subscribe.init(true));
        // An event that is sent before its subscriber is known never reaches it.
        if !publish.writer().is_some_and(|writer| writer.matched_condition(1).wait(PATIENCE)) {
            return Err("the blocks did not meet".into());
        }
        due.attach(subscribe.condition());
        ends.push((name, publish, subscribe));
    }

    let requests: [(usize, bool, &[Value]); 4] = [
        (0, true, &[12.into(), (-7).into()]),
        (1, true, &[255.into()]),
        (1, true, &[256.into()]),
        (0, false, &[13.into(), 0.into()]),
    ];
    for (event, qi, sd) in requests {
        let (name, publish, _) = &mut ends[event];
        let texts: Vec<_> = sd.iter().map(Value::to_text).collect();
        println!("{name} REQ QI={qi} with {}", texts.join(", "));
        let cnf = publish.req(qi, sd);
        show("PUBLISH", "CNF", &cnf);
        if cnf.qo {
            let (.., subscribe) = &ends[*due.wait(PATIENCE).first().ok_or("nothing came")?];
            show("SUBSCRIBE", "IND", &subscribe.ind().ok_or("no IND was due")?);
        }
    }

    for (name, publish, subscribe) in &mut ends {
        println!("{name} INIT QI=false");
        show("SUBSCRIBE", "INITO", &subscribe.init(false));
        show("PUBLISH", "INITO", &publish.init(false));
    }
    b.block_on(b.close())?;
    Ok(a.block_on(a.close())?)
}
