//! Headless Chromium, driven by the DevTools protocol over a pair of pipes.

use std::{collections::HashMap, process::Stdio};

use enroute_test_support::{eventually, installed, patiently};
use serde_json::{Value, json};
use tempfile::TempDir;
use tokio::{
    io::{AsyncBufReadExt, AsyncWriteExt, BufReader},
    process::{Child, ChildStdin, ChildStdout, Command},
};

const FLAGS: [&str; 8] = [
    "--headless",
    "--remote-debugging-pipe",
    // Containers, where tests often run, cannot give it its sandbox or much shared memory.
    "--no-sandbox",
    "--disable-dev-shm-usage",
    "--disable-gpu",
    "--no-first-run",
    "--disable-background-networking",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
];

/// One tab. The browser ends when its pipes close.
pub(crate) struct Browser {
    /// Uncaught errors, breaches of the content security policy and failed requests.
    pub(crate) complaints: Vec<String>,
    commands: ChildStdin,
    answers: BufReader<ChildStdout>,
    last_id: u64,
    session: Option<Value>,
    _process: Child,
    _profile: TempDir,
}

impl Browser {
    /// `None` where Chromium is not installed.
    pub(crate) async fn start() -> Option<Self> {
        let profile = installed("chromium").then(|| TempDir::new().unwrap())?;
        // It reads commands from descriptor 3, and answers on 4.
        let mut process = Command::new("sh")
            .args(["-c", r#"exec chromium "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1"#, "sh"])
            .args(FLAGS)
            .arg(format!("--user-data-dir={}", profile.path().display()))
            .arg("about:blank")
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .kill_on_drop(true)
            .spawn()
            .unwrap();
        let mut browser = Self {
            complaints: Vec::new(),
            commands: process.stdin.take().unwrap(),
            answers: BufReader::new(process.stdout.take().unwrap()),
            last_id: 0,
            session: None,
            _process: process,
            _profile: profile,
        };
        let tab = browser.call("Target.createTarget", json!({"url": "about:blank"})).await;
        let attach = json!({"targetId": tab["targetId"], "flatten": true});
        browser.session =
            Some(browser.call("Target.attachToTarget", attach).await["sessionId"].take());
        browser.call("Runtime.enable", json!({})).await;
        browser.call("Log.enable", json!({})).await;
        browser.call("Emulation.setFocusEmulationEnabled", json!({"enabled": true})).await;
        browser.resize(1400, 900).await;
        Some(browser)
    }

    pub(crate) async fn call(&mut self, method: &str, params: Value) -> Value {
        self.try_call(method, params).await.unwrap_or_else(|error| panic!("{method}: {error}"))
    }

    async fn try_call(&mut self, method: &str, params: Value) -> Result<Value, Value> {
        self.last_id += 1;
        let mut command = json!({"id": self.last_id, "method": method, "params": params});
        if let Some(session) = &self.session {
            command["sessionId"] = session.clone();
        }
        self.commands.write_all(format!("{command}\0").as_bytes()).await.unwrap();
        loop {
            let mut bytes = Vec::new();
            patiently(method, self.answers.read_until(0, &mut bytes)).await.unwrap();
            assert_eq!(bytes.pop(), Some(0), "Chromium has ended");
            let mut message: Value = serde_json::from_slice(&bytes).unwrap();
            if message["id"] == self.last_id {
                return message.get("result").cloned().ok_or(message["error"].take());
            }
            let is_error = message["params"]["entry"]["level"] == "error";
            if is_error || message["method"] == "Runtime.exceptionThrown" {
                self.complaints.push(message["params"].to_string());
            }
        }
    }

    pub(crate) async fn resize(&mut self, width: u32, height: u32) {
        let size =
            json!({"width": width, "height": height, "deviceScaleFactor": 1, "mobile": false});
        self.call("Emulation.setDeviceMetricsOverride", size).await;
    }

    pub(crate) async fn open(&mut self, url: &str) {
        self.call("Page.navigate", json!({"url": url})).await;
        self.until(&format!("location.href == {url:?} && document.readyState == 'complete'")).await;
    }

    /// The value of a JavaScript expression, in which `$` and `$$` select; null if it throws.
    pub(crate) async fn value(&mut self, expression: &str) -> Value {
        let expression = format!(
            "(($, $$) => {expression})(it => document.querySelector(it), \
             it => [...document.querySelectorAll(it)])"
        );
        let params = json!({"expression": expression, "returnByValue": true, "awaitPromise": true});
        // It fails while a page is being replaced.
        let result = self.try_call("Runtime.evaluate", params).await.ok();
        let result = result.filter(|result| result.get("exceptionDetails").is_none());
        result.unwrap_or_default()["result"]["value"].take()
    }

    pub(crate) async fn until(&mut self, expression: &str) {
        let holds = async || (self.value(expression).await == true).then_some(());
        eventually(expression, holds).await;
    }

    /// Waits until the first element that `selector` selects shows `text`.
    pub(crate) async fn sees(&mut self, selector: &str, text: &str) {
        self.until(&format!("$({selector:?}).innerText.includes({text:?})")).await;
    }

    pub(crate) async fn press(&mut self, key: &str) {
        let codes = HashMap::from([("Tab", 9), ("Enter", 13), ("End", 35), ("ArrowDown", 40)]);
        let text = if key == "Enter" { "\r" } else { "" };
        for kind in ["keyDown", "keyUp"] {
            let event = json!({"type": kind, "key": key, "windowsVirtualKeyCode": codes[key], "text": text});
            self.call("Input.dispatchKeyEvent", event).await;
        }
    }

    /// Presses the tab key until the focus is on what `selector` selects.
    pub(crate) async fn tab_to(&mut self, selector: &str) {
        for _ in 0..25 {
            if self.value(&format!("document.activeElement.matches({selector:?})")).await == true {
                return;
            }
            self.press("Tab").await;
        }
        panic!("the tab key does not reach {selector}");
    }

    /// Types into the field that has the focus, and presses Enter.
    pub(crate) async fn enter(&mut self, text: &str) {
        self.call("Input.insertText", json!({"text": text})).await;
        self.press("Enter").await;
    }
}
