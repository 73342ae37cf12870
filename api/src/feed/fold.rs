//! Going through a batch's records by reference, and through a large table's on several threads.

use std::thread;

use waystation_schema::Record;

use super::batch::Reader;
use super::table::{Stretch, Table};
use super::{Batch, Error, Position};

impl Batch<'_> {
    /// Shows `each` the records that [`records`](Self::records) gives, but faster. They are taken in
    /// consecutive runs, on up to [`Limits::threads`](super::Limits::threads) threads. Each run has a
    /// state from `start`, and the states are given back in order. An error is the earliest run's.
    pub fn fold<S: Send, E: From<Error> + Send>(
        &self,
        start: impl Fn() -> S + Sync,
        each: impl Fn(&mut S, Position, &Record) -> Result<(), E> + Sync,
    ) -> Result<Vec<S>, E> {
        let Reader::Table(table) = &self.reader else {
            let mut state = start();
            for item in self.records() {
                let (position, record) = item?;
                each(&mut state, position, &record)?;
            }
            return Ok(vec![state]);
        };
        let run = |stretch| {
            let mut state = start();
            self.visit(table, stretch, |position, record| each(&mut state, position, record))?;
            Ok(state)
        };
        thread::scope(|scope| {
            let mut stretches = table.stretches();
            let (first, run) = (stretches.next(), &run);
            let spawn = |stretch| {
                let named = thread::Builder::new().name("feed-rows".into());
                named.spawn_scoped(scope, move || run(stretch)).map_err(|_| stretch)
            };
            let others: Vec<_> = stretches.map(spawn).collect();
            let others = others.into_iter().map(|other| match other {
                Ok(thread) => {
                    thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
                }
                Err(without_thread) => run(without_thread),
            });
            first.map(run).into_iter().chain(others).collect()
        })
    }

    fn visit<E: From<Error>>(
        &self,
        table: &Table,
        stretch: Stretch,
        mut each: impl FnMut(Position, &Record) -> Result<(), E>,
    ) -> Result<(), E> {
        let skipped = self.skipped().iter().filter_map(Error::record);
        let mut skipped = skipped.skip_while(|&record| record < stretch.first.record).peekable();
        table.visit(&self.input, stretch, |position, record| {
            if skipped.next_if_eq(&position.record).is_some() {
                return Ok(());
            }
            let record = record.map_err(|error| error.at(position))?;
            // Without a declared schema only the key is asked for, and the table has its columns.
            if !self.target.is_declared {
                return each(position, record);
            }
            let admitted = self.target.admit(std::mem::take(record));
            each(position, &admitted.map_err(|error| error.at(position))?)
        })
    }
}
