//! Durable subscribers: positions that the node keeps under a name.

use waystation_schema::TopicName;

use super::Cursor;
use crate::commit::Attachment;
use crate::log::Record;
use crate::options::MAX_BOOKMARKS;
use crate::{Store, StoreError, Ticket};

impl Store {
    /// The topic's durable subscribers, each with the cursor that it last acknowledged.
    pub fn bookmarks(&self, topic: &TopicName) -> impl Iterator<Item = (&str, Cursor)> {
        self.histories.get_key_value(topic).into_iter().flat_map(|(topic, history)| {
            let cursor = move |position| Cursor::at(topic, &history.ledger, position);
            history.ledger.bookmarks.iter().map(move |(name, &at)| (name.as_str(), cursor(at)))
        })
    }

    /// Moves a durable subscriber to `cursor`, or with `None` forgets it.
    pub fn set_bookmark(
        &mut self,
        topic: &TopicName,
        name: &str,
        cursor: Option<Cursor>,
    ) -> Result<Ticket, StoreError> {
        let history =
            self.histories.get(topic).ok_or_else(|| StoreError::UnknownTopic(topic.clone()))?;
        let (ledger, stale) = (&history.ledger, || StoreError::StaleCursor(topic.clone()));
        let position =
            cursor.map(|c| c.position_in(topic, ledger).ok_or_else(stale)).transpose()?;
        let is_new = position.is_some() && !ledger.bookmarks.contains_key(name);
        if is_new && ledger.bookmarks.len() >= MAX_BOOKMARKS {
            return Err(StoreError::TooManyBookmarks(topic.clone()));
        }
        let record = Record::Bookmark { topic: topic.clone(), name: name.to_owned(), position };
        self.commit(vec![(record, Attachment::None)])
    }
}
