// Reads cases as JSON, tries a crypto/tls handshake in memory for each, and writes the verdicts.
// record_go.py runs it.
package main

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"log"
	"net"
	"os"
	"runtime"
	"time"
)

type testCase struct {
	Chain, Key, Anchors, Role, Host string
}

// queuedConn never blocks a write. On a bare net.Pipe, an alert sent while the peer is still
// writing would deadlock.
type queuedConn struct {
	net.Conn
	queue chan []byte
}

func (conn queuedConn) Write(data []byte) (int, error) {
	conn.queue <- bytes.Clone(data)
	return len(data), nil
}

// shakeHands runs one side, and closes its end once all that it wrote is delivered.
func shakeHands(end net.Conn, side func(net.Conn, *tls.Config) *tls.Conn, config *tls.Config) error {
	conn := queuedConn{end, make(chan []byte, 64)}
	defer close(conn.queue)
	end.SetDeadline(time.Now().Add(30 * time.Second))
	go func() {
		for data := range conn.queue {
			end.Write(data) // This fails only if the peer has gone, or at the deadline.
		}
		end.Close()
	}()
	err := side(conn, config).Handshake()
	if errors.Is(err, os.ErrDeadlineExceeded) {
		log.Fatal("a handshake reached no verdict")
	}
	return err
}

func load(source testCase) (tls.Certificate, *x509.CertPool, bool) {
	credential, err := tls.X509KeyPair([]byte(source.Chain), []byte(source.Key))
	anchors := x509.NewCertPool()
	return credential, anchors, err == nil && anchors.AppendCertsFromPEM([]byte(source.Anchors))
}

func accepts(tested, soundServer testCase) bool {
	serverCase := tested
	if tested.Role == "client" {
		serverCase = soundServer
	}
	serverCredential, serverAnchors, loaded := load(serverCase)
	if !loaded {
		return false
	}
	client := &tls.Config{RootCAs: serverAnchors, ServerName: serverCase.Host}
	server := &tls.Config{Certificates: []tls.Certificate{serverCredential}}
	if tested.Role == "client" {
		credential, anchors, loaded := load(tested)
		if !loaded {
			return false
		}
		server.ClientAuth, server.ClientCAs = tls.RequireAndVerifyClientCert, anchors
		client.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
			return &credential, nil
		}
	}
	clientEnd, serverEnd := net.Pipe()
	defer clientEnd.Close()
	defer serverEnd.Close()
	serverResult := make(chan error)
	go func() { serverResult <- shakeHands(serverEnd, tls.Server, server) }()
	clientError := shakeHands(clientEnd, tls.Client, client)
	return <-serverResult == nil && clientError == nil
}

func main() {
	var request struct {
		Server testCase
		Cases  map[string]testCase
	}
	if err := json.NewDecoder(os.Stdin).Decode(&request); err != nil {
		log.Fatal(err)
	}
	recording := struct {
		Program string          `json:"program"`
		Accepts map[string]bool `json:"accepts"`
	}{runtime.Version(), map[string]bool{}}
	for name, tested := range request.Cases {
		recording.Accepts[name] = accepts(tested, request.Server)
	}
	if err := json.NewEncoder(os.Stdout).Encode(recording); err != nil {
		log.Fatal(err)
	}
}
