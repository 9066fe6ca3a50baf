//! Serves a built single-page app from a folder.

use std::path::{Path, PathBuf};

use percent_encoding::percent_decode_str;
use poem::error::ResponseError;
use poem::http::{HeaderMap, HeaderValue, Method, StatusCode, header};
use poem::web::{Compress, CompressionAlgo, StaticFileRequest};
use poem::{FromRequest, IntoResponse, Request, Response};

use super::caching;
use crate::shared::error::{Code, Error, Result};
use crate::web::origin::wants_page;

const WORTH_COMPRESSING: u64 = 512;

pub struct Folder<'a> {
    pub dir: &'a Path,
    /// Whether an unknown page gets `index.html`.
    pub falls_back: bool,
    pub keeps_hashed_files: bool,
}

impl Folder<'_> {
    pub async fn serve(&self, request: &mut Request, path: &str) -> Result<Response> {
        if !matches!(*request.method(), Method::GET | Method::HEAD) {
            return Err(Code::MethodNotAllowed.into());
        }
        let relative = PathBuf::from(
            percent_decode_str(path.trim_start_matches('/'))
                .decode_utf8()
                .map_err(|_| Code::NotFound)?
                .as_ref(),
        );
        let falls_back = self.falls_back && may_be_a_page(&relative, request.headers());
        if request.headers().contains_key(header::IF_NONE_MATCH) {
            // poem would let a matching date override a changed ETag.
            request.headers_mut().remove(header::IF_MODIFIED_SINCE);
        }
        let conditions = StaticFileRequest::from_request_without_body(request)
            .await
            .map_err(Error::internal)?;

        let root = self.dir.to_owned();
        let opening = tokio::task::spawn_blocking(move || {
            let file = locate(&root, &relative, falls_back)?;
            let is_page = file
                .extension()
                .is_some_and(|extension| extension == "html");
            Some((conditions.create_response(file, true, false), is_page))
        });
        let (opened, is_page) = opening
            .await
            .map_err(Error::internal)?
            .ok_or(Code::NotFound)?;
        let mut response = match opened {
            Ok(file) => file.into_response(),
            Err(error)
                if error.status() == StatusCode::RANGE_NOT_SATISFIABLE
                    && open_range(request.headers_mut()) =>
            {
                return Box::pin(self.serve(request, path)).await;
            }
            Err(error) if matches!(error.status().as_u16(), 412 | 416) => {
                return Ok(error.as_response());
            }
            Err(error) => return Err(Error::from(Code::NotFound).caused_by(error)),
        };
        // poem ignores If-Range, and would join the bytes of two versions.
        let is_current = |version: &HeaderValue| {
            [header::ETAG, header::LAST_MODIFIED]
                .iter()
                .any(|name| response.headers().get(name) == Some(version))
        };
        if request
            .headers()
            .get(header::IF_RANGE)
            .is_some_and(|version| !is_current(version))
            && request.headers_mut().remove(header::RANGE).is_some()
        {
            return Box::pin(self.serve(request, path)).await;
        }
        let headers = response.headers_mut();
        let lifetime = if self.keeps_hashed_files && !is_page && caching::is_named_by_content(path)
        {
            "max-age=31536000, immutable"
        } else {
            "no-cache"
        };
        headers.insert(header::CACHE_CONTROL, HeaderValue::from_static(lifetime));
        headers.insert(header::VARY, HeaderValue::from_static("accept-encoding"));
        Ok(compress(response, request.headers()))
    }
}

/// A missing script or API must be a 404, not the app's page under its name.
fn may_be_a_page(relative: &Path, headers: &HeaderMap) -> bool {
    let text = |name| {
        headers
            .get(name)
            .and_then(|value: &HeaderValue| value.to_str().ok())
    };
    let is_something_else = relative.extension().is_some()
        || relative.starts_with("api")
        || text("accept").is_some_and(|accept| accept.contains("json"))
        || text("sec-fetch-dest").is_some_and(|destination| destination != "empty");
    wants_page(headers) || !is_something_else
}

/// poem refuses a range that runs past the file, which should end where the file does.
/// Returns false if the range is open already.
fn open_range(headers: &mut HeaderMap) -> bool {
    let range = headers.remove(header::RANGE);
    let Some((start, end)) = range
        .as_ref()
        .and_then(|range| range.to_str().ok()?.split_once('-'))
    else {
        return false;
    };
    let start = if start.ends_with('=') {
        "bytes=0"
    } else {
        start
    };
    headers.extend(
        format!("{start}-")
            .parse()
            .ok()
            .map(|open| (header::RANGE, open)),
    );
    !end.is_empty()
}

/// The file to send. Nothing with a leading dot but `.well-known`, or outside the folder, even through a link.
fn locate(dir: &Path, relative: &Path, falls_back: bool) -> Option<PathBuf> {
    let is_plain = |path: &Path| {
        path.strip_prefix(".well-known").unwrap_or(path).components().all(
            |part| matches!(part, std::path::Component::Normal(name) if !name.as_encoded_bytes().starts_with(b".")),
        )
    };
    let root = dir.canonicalize().ok().filter(|_| is_plain(relative))?;
    let wanted = root.join(relative);
    let candidates = [
        Some(wanted.clone()),
        Some(wanted.join("index.html")),
        // Static exports of Next.js and SvelteKit write /about as about.html.
        (relative.extension().is_none() && relative.file_name().is_some())
            .then(|| wanted.with_extension("html")),
        falls_back.then(|| root.join("index.html")),
    ];
    let file = candidates
        .into_iter()
        .flatten()
        .find(|path| path.is_file())?
        .canonicalize()
        .ok()?;
    is_plain(file.strip_prefix(&root).ok()?).then_some(file)
}

fn compress(mut response: Response, asked: &HeaderMap) -> Response {
    let is_text = response.content_type().is_some_and(|kind| {
        ["text/", "script", "json", "xml", "wasm"]
            .iter()
            .any(|word| kind.contains(word))
    });
    let length = response
        .header(header::CONTENT_LENGTH)
        .and_then(|length| length.parse::<u64>().ok())
        .unwrap_or(0);
    let takes_gzip = asked
        .get(header::ACCEPT_ENCODING)
        .and_then(|list| list.to_str().ok())
        .unwrap_or_default()
        .split(',')
        .any(|item| {
            let (name, weight) = item.split_once(';').unwrap_or((item, ""));
            name.trim() == "gzip"
                && weight
                    .trim()
                    .strip_prefix("q=")
                    .is_none_or(|weight| weight.parse() != Ok(0.0))
        });
    if !(response.status() == StatusCode::OK
        && is_text
        && takes_gzip
        && length >= WORTH_COMPRESSING)
    {
        return response;
    }
    // These bytes are no longer the file's.
    if let Some(weak) = response
        .header(header::ETAG)
        .and_then(|tag| format!("W/{tag}").parse().ok())
    {
        response.headers_mut().insert(header::ETAG, weak);
    }
    response.headers_mut().remove(header::ACCEPT_RANGES);
    Compress::new(response, CompressionAlgo::GZIP).into_response()
}
