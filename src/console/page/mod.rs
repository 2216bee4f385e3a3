//! The web page's files, built into the binary.

const SCRIPT: &str = "text/javascript; charset=utf-8";

/// The content type and text of the file at a URL's path.
pub fn file(path: &str) -> Option<(&'static str, &'static str)> {
    Some(match path {
        "/" => ("text/html; charset=utf-8", include_str!("index.html")),
        "/console.css" => ("text/css; charset=utf-8", include_str!("console.css")),
        "/icon.svg" => ("image/svg+xml", include_str!("icon.svg")),
        "/main.js" => (SCRIPT, include_str!("main.js")),
        "/api.js" => (SCRIPT, include_str!("api.js")),
        "/calls.js" => (SCRIPT, include_str!("calls.js")),
        "/dom.js" => (SCRIPT, include_str!("dom.js")),
        "/drawings.js" => (SCRIPT, include_str!("drawings.js")),
        "/plant.js" => (SCRIPT, include_str!("plant.js")),
        _ => return None,
    })
}
