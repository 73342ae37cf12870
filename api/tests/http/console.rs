use std::path::Path;

use crate::support::Server;

#[test]
fn the_page_and_every_file_are_served_whole_under_a_strict_policy() {
    let server = Server::start();
    let directory = Path::new(env!("CARGO_MANIFEST_DIR")).join("console");
    for entry in directory.read_dir().unwrap() {
        let path = entry.unwrap().path();
        let route = format!("GET /console/{}", path.file_name().unwrap().to_str().unwrap());
        let (route, media_type) = match path.extension().unwrap().to_str().unwrap() {
            "html" => ("GET /", "text/html; charset=utf-8"),
            "js" => (route.as_str(), "text/javascript; charset=utf-8"),
            "css" => (route.as_str(), "text/css; charset=utf-8"),
            "svg" => (route.as_str(), "image/svg+xml"),
            _ => {
                server.call(&route).refused(404, "unknown_route", "no file");
                continue;
            }
        };
        let answer = server.call(route);
        assert_eq!(answer.status, 200, "{route}: add it to FILES in api/src/http/console.rs");
        assert_eq!(answer.text, std::fs::read_to_string(&path).unwrap(), "{route}");
        assert_eq!(answer.headers["content-type"], media_type);
        assert_eq!(answer.headers["x-content-type-options"], "nosniff");
        assert_eq!(answer.headers["referrer-policy"], "no-referrer");

        let policy = answer.headers["content-security-policy"].to_str().unwrap();
        let rules: Vec<_> = policy.split("; ").map(|rule| rule.split_once(' ').unwrap()).collect();
        for name in ["default-src", "base-uri", "form-action", "frame-ancestors"] {
            assert!(rules.contains(&(name, "'none'")), "{policy}");
        }
        assert!(rules.contains(&("require-trusted-types-for", "'script'")), "{policy}");
        for (name, sources) in rules.iter().filter(|(name, _)| name.ends_with("-src")) {
            assert!(["'self'", "'none'"].contains(sources), "{name} allows {sources}");
        }
    }
}

#[test]
fn a_name_cannot_lead_out_of_the_console() {
    let server = Server::start();
    server.call("GET /console/..%2FCargo.toml").refused(404, "unknown_route", "it is at /");
}
