use std::io::{BufRead, BufReader, Lines, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::time::{Duration, Instant};

use reqwest::blocking::{Body, Client, RequestBuilder, Response};
use reqwest::header::HeaderMap;
use serde_json::Value;
use tokio::runtime::Runtime;
use tokio::sync::oneshot;
use waystation_api::http::{self, Settings};
use waystation_node::{DataReader, DataWriter, Participant, ParticipantBuilder, WriterQos};

pub struct Server {
    pub address: SocketAddr,
    pub node: Participant,
    pub client: Client,
    scheme: &'static str,
    stop: Option<(oneshot::Sender<()>, tokio::task::JoinHandle<()>)>,
    runtime: Runtime,
}

impl Server {
    pub fn start() -> Self {
        Self::with(Participant::builder(), |_| {})
    }

    pub fn with(node: ParticipantBuilder, adjust: impl FnOnce(&mut Settings)) -> Self {
        let runtime = Runtime::new().unwrap();
        let mut settings = Settings::default();
        adjust(&mut settings);
        let scheme = if settings.tls.is_some() { "https" } else { "http" };
        let node = runtime.block_on(node.start()).unwrap();
        let listener = runtime.block_on(waystation_node::bind("127.0.0.1:0", false)).unwrap();
        let address = listener.local_addr().unwrap();
        let (stop, stopped) = oneshot::channel();
        let task = runtime.spawn(http::serve(listener, node.clone(), settings, async {
            _ = stopped.await;
        }));
        Self { address, node, client: client(None), scheme, stop: Some((stop, task)), runtime }
    }

    /// Two that are linked, and fetch every topic.
    pub fn pair() -> (Self, Self) {
        let named = |name| Participant::builder().name(name).topics(["*"]);
        let far = Self::with(named("far").listen("127.0.0.1:0"), |_| {});
        let near = named("near").peer(far.node.link_address().unwrap());
        (Self::with(near, |_| {}), far)
    }

    /// One that is keyed on `k`.
    pub fn data_writer(&self, topic: &str, qos: fn(&mut WriterQos)) -> DataWriter {
        self.runtime.block_on(self.node.data_writer(topic).key(["k"]).qos(qos).open()).unwrap()
    }

    pub fn data_reader(&self, topic: &str) -> DataReader {
        self.runtime.block_on(self.node.data_reader(topic).open()).unwrap()
    }

    /// Asks until a list has this many rows.
    #[track_caller]
    pub fn await_rows(&self, path: &str, count: usize) -> Value {
        let began = Instant::now();
        loop {
            let rows = self.call(&format!("GET {path}")).ok();
            if rows.as_array().unwrap().len() == count {
                return rows;
            }
            assert!(began.elapsed() < Duration::from_secs(60), "{path} stays at {rows}");
            std::thread::park_timeout(Duration::from_millis(10));
        }
    }

    pub fn add_peer(&self, address: SocketAddr) {
        let _inside = self.runtime.enter();
        self.node.add_peer(address).unwrap();
    }

    /// Each route's method, path and description, from the table that the router is made of.
    pub fn operations(&self) -> Vec<(String, String, Value)> {
        let described = self.call("GET /openapi.json").ok();
        let paths = described["paths"].as_object().unwrap().iter();
        let operations = paths.flat_map(|(path, item)| {
            let methods = item.as_object().unwrap().iter();
            methods.map(|(method, about)| (method.to_uppercase(), path.clone(), about.clone()))
        });
        operations.collect()
    }

    pub fn stop(&mut self) {
        let (stop, task) = self.stop.take().unwrap();
        stop.send(()).unwrap();
        self.runtime.block_on(task).unwrap();
    }

    /// `line` is a method and a path. A path with no leading slash lies under `/v1/topics/`.
    pub fn request(&self, line: &str) -> RequestBuilder {
        let (method, path) = line.split_once(' ').unwrap();
        let under = if path.starts_with('/') { "" } else { "/v1/topics/" };
        self.client.request(
            method.parse().unwrap(),
            format!("{}://{}{under}{path}", self.scheme, self.address),
        )
    }

    pub fn call(&self, line: &str) -> Answer {
        Answer::to(self.request(line))
    }

    pub fn send(&self, line: &str, body: impl Into<Body>) -> Answer {
        Answer::to(self.request(line).body(body))
    }

    /// The `data` of each envelope of a read.
    pub fn data(&self, path: &str) -> Value {
        self.call(&format!("GET {path}")).lines().iter().map(|line| line["data"].clone()).collect()
    }

    pub fn stream(&self, request: RequestBuilder) -> Stream {
        Stream(BufReader::new(request.send().unwrap().error_for_status().unwrap()).lines())
    }

    /// Opens a connection and sends these bytes as they are.
    pub fn raw(&self, bytes: &str) -> TcpStream {
        let mut socket = TcpStream::connect(self.address).unwrap();
        socket.write_all(bytes.as_bytes()).unwrap();
        socket
    }
}

/// A route's path, for this topic and the first of everything else.
pub fn filled(path: &str, topic: &str) -> String {
    let names = [
        ("{topic}", topic),
        ("{version}", "1"),
        ("{name}", "n"),
        ("{file}", "main.js"),
        ("{address}", "127.0.0.1:1"),
    ];
    names.iter().fold(path.to_owned(), |path, (name, value)| path.replace(name, value))
}

/// One that trusts only this certificate, in PEM.
pub fn client(trusted: Option<&str>) -> Client {
    http::install_crypto_provider();
    let trusted = trusted.map(|pem| reqwest::Certificate::from_pem(pem.as_bytes()).unwrap());
    Client::builder().no_proxy().tls_certs_only(trusted).build().unwrap()
}

/// Everything that comes until the server closes the connection.
pub fn rest_of(mut socket: TcpStream) -> String {
    let mut text = String::new();
    socket.read_to_string(&mut text).unwrap();
    text
}

#[derive(Debug)]
pub struct Answer {
    pub status: u16,
    pub headers: HeaderMap,
    pub text: String,
}

impl Answer {
    pub fn to(request: RequestBuilder) -> Self {
        let response = request.send().unwrap();
        let (status, headers) = (response.status().as_u16(), response.headers().clone());
        Self { status, headers, text: response.text().unwrap() }
    }

    #[track_caller]
    pub fn ok(self) -> Value {
        assert_eq!(self.status, 200, "{}", self.text);
        serde_json::from_str(&self.text).unwrap()
    }

    #[track_caller]
    pub fn lines(self) -> Vec<Value> {
        assert_eq!(self.status, 200, "{}", self.text);
        self.text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    /// Checks the error's shape, and gives what is inside `error`.
    #[track_caller]
    pub fn refused(self, status: u16, code: &str, words: &str) -> Value {
        assert_eq!(self.status, status, "{}", self.text);
        assert_eq!(self.headers["content-type"], "application/json");
        let error = serde_json::from_str::<Value>(&self.text).unwrap()["error"].take();
        assert_eq!(error["code"], code, "{error}");
        assert!(error["message"].as_str().unwrap().contains(words), "{words:?} is not in {error}");
        error
    }
}

pub struct Stream(pub Lines<BufReader<Response>>);

impl Stream {
    pub fn line(&mut self) -> String {
        self.0.next().unwrap().unwrap()
    }

    pub fn json(&mut self) -> Value {
        serde_json::from_str(&self.line()).unwrap()
    }

    /// The next envelope in which a member has this value.
    pub fn until(&mut self, member: &str, value: impl Into<Value>) -> Value {
        let value = value.into();
        std::iter::repeat_with(|| self.json()).find(|line| line[member] == value).unwrap()
    }

    /// Whether the body breaks off here, rather than ending or going on.
    pub fn is_cut(&mut self) -> bool {
        matches!(self.0.next(), Some(Err(_)))
    }
}
