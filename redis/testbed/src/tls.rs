//! A server that also speaks TLS.

use std::fs;
use std::process::Command;

use tempfile::TempDir;

use crate::Server;
use crate::server::{Port, program};

/// A running server, with a new certificate for 127.0.0.1 that it has signed itself.
pub struct TlsServer {
    /// The server, with its plain port.
    pub server: Server,
    port: Port,
    folder: TempDir,
}

impl TlsServer {
    /// Starts the server with more options for its command line, and waits until it is ready.
    pub fn start_with(options: &[&str]) -> Self {
        let folder = TempDir::new().unwrap();
        let path = |name| folder.path().join(name).display().to_string();
        let made = Command::new(program(&["openssl"], "openssl"))
            .args(["req", "-x509", "-nodes", "-subj", "/CN=test"])
            .args(["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1"])
            .args(["-addext", "subjectAltName=IP:127.0.0.1"])
            .args(["-addext", "basicConstraints=critical,CA:FALSE"])
            .args(["-keyout", &path("key"), "-out", &path("certificate")])
            .output()
            .unwrap();
        assert!(made.status.success(), "{}", String::from_utf8_lossy(&made.stderr));

        let port = Port::reserve();
        let tls = [
            ["--tls-port", &port.number.to_string()],
            ["--tls-key-file", &path("key")],
            ["--tls-cert-file", &path("certificate")],
            ["--tls-ca-cert-file", &path("certificate")],
            ["--tls-auth-clients", "no"],
        ];
        let server = Server::start_with(&[tls.as_flattened(), options].concat());
        Self { server, port, folder }
    }

    /// The port on which it speaks TLS.
    pub fn port(&self) -> u16 {
        self.port.number
    }

    /// Its certificate, as PEM.
    pub fn certificate(&self) -> Vec<u8> {
        fs::read(self.folder.path().join("certificate")).unwrap()
    }
}
