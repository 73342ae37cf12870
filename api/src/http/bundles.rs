//! Bundles, which pass through in pieces and so may be of any size.

use std::pin::Pin;

use axum::Json;
use axum::body::Body;
use axum::http::header;
use axum::response::{IntoResponse, Response};
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream, duplex};
use tokio_util::sync::CancellationToken;
use waystation_node::{BundleExport, BundleImport, Have};

use super::body::{self, Pieces};
use super::error::{ApiError, Code};
use super::openapi::shapes;
use super::params::NoQuery;
use super::stream::{self, PIECE_BYTES, Piece, Source};
use super::{Api, State};

/// What this node has and wants, so that a bundle for it can hold only the rest.
#[utoipa::path(get, path = "/v1/bundle/have", operation_id = "have",
    responses((status = 200, body = shapes::Have)))]
pub(super) async fn have(api: State, _: NoQuery) -> Result<Json<Have>, ApiError> {
    Ok(Json(api.node.have()?))
}

/// A bundle of everything but volatile and transient-local samples.
#[utoipa::path(get, path = "/v1/bundle/export", operation_id = "export_all",
    responses((status = 200, body = shapes::Bytes, content_type = "application/octet-stream")))]
pub(super) async fn export_all(api: State, _: NoQuery) -> Result<Response, ApiError> {
    export(&api, None).await
}

/// A bundle of what the node of this have-file lacks.
#[utoipa::path(post, path = "/v1/bundle/export", operation_id = "export_for",
    request_body = shapes::Have,
    responses((status = 200, body = shapes::Bytes, content_type = "application/octet-stream")))]
pub(super) async fn export_for(api: State, _: NoQuery, body: Body) -> Result<Response, ApiError> {
    let received = body::receive(&api, body).await?;
    let have = api.parse(move || {
        serde_json::from_slice(received.without_bom()).map_err(|cause| {
            Code::INVALID_BUNDLE.because(format!(
                "this is not a have-file, which `bundle have` gives on the other node: {cause}"
            ))
        })
    });
    export(&api, Some(have.await?)).await
}

async fn export(api: &Api, have: Option<Have>) -> Result<Response, ApiError> {
    let (node, (out, bytes)) = (api.node.clone(), duplex(PIECE_BYTES));
    let work = Box::pin(async move { node.export_bundle(have, out).await });
    let body = stream::checked_body(Export { work, is_done: false, bytes, stop: api.stop.clone() });
    Ok(([(header::CONTENT_TYPE, "application/octet-stream")], body.await?).into_response())
}

/// The export is driven by its reader, so it goes at the client's pace and ends when that leaves.
struct Export<W> {
    work: Pin<Box<W>>,
    is_done: bool,
    bytes: DuplexStream,
    stop: CancellationToken,
}

impl<W> Source for Export<W>
where
    W: Future<Output = Result<BundleExport, waystation_node::Error>> + Send + 'static,
{
    async fn next(&mut self) -> Piece {
        let mut bytes = Vec::with_capacity(PIECE_BYTES);
        let error = loop {
            tokio::select! {
                biased;
                () = self.stop.cancelled() => break ApiError::stopping(),
                outcome = &mut self.work, if !self.is_done => match outcome {
                    Ok(_) => self.is_done = true,
                    Err(error) => break error.into(),
                },
                read = self.bytes.read_buf(&mut bytes) => match read {
                    Ok(0) => return Piece::Last(bytes),
                    Ok(_) => return Piece::More(bytes),
                    Err(cause) => break ApiError::internal(cause),
                },
            }
        };
        // A bundle has no place for the reason, and the client sees only that it broke off.
        tracing::warn!(error = error.to_line().trim_end(), "an export failed");
        Piece::Failed(Vec::new(), error)
    }
}

/// Stores what is new in a bundle.
#[utoipa::path(post, path = "/v1/bundle/import", operation_id = "import",
    request_body(content = shapes::Bytes, content_type = "application/octet-stream"),
    responses((status = 200, body = shapes::BundleImport)))]
pub(super) async fn import(
    api: State,
    _: NoQuery,
    body: Body,
) -> Result<Json<BundleImport>, ApiError> {
    let (out, input) = duplex(4 * PIECE_BYTES);
    let importing = async {
        let _place = body::upload_place(&api).await?;
        Ok::<_, ApiError>(api.node.import_bundle(input).await?)
    };
    let both = async { tokio::join!(pass_on(Pieces::new(&api, body), out), importing) };
    let in_part =
        |error: ApiError| error.and("a part may be stored, and importing again is harmless");
    let (received, imported) =
        api.stop.run_until_cancelled(both).await.ok_or_else(|| in_part(ApiError::stopping()))?;
    received.map_err(in_part)?;
    match imported? {
        report if report.complete => Ok(Json(report)),
        report => Err(incomplete(&report)),
    }
}

/// Reads to the end even after a refusal, since many clients read no answer until they have sent all.
async fn pass_on(mut pieces: Pieces, mut out: DuplexStream) -> Result<(), ApiError> {
    while let Some(piece) = pieces.next().await? {
        _ = pieces.off_the_clock(out.write_all(&piece)).await;
    }
    Ok(())
}

fn incomplete(report: &BundleImport) -> ApiError {
    let faults = [
        report.cut_short.then(|| "the bundle is cut short".to_owned()),
        (report.damaged_bytes > 0).then(|| format!("{} bytes are damaged", report.damaged_bytes)),
        (!report.missing.is_empty()).then(|| "some of its contents are missing here".to_owned()),
    ];
    let message = format!(
        "the import is incomplete: {}; {} new samples were stored",
        faults.into_iter().flatten().collect::<Vec<_>>().join(", and "),
        report.stored_count
    );
    Code::INCOMPLETE_IMPORT.because(message).with(report)
}
