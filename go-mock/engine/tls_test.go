package engine

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"os"
	"path/filepath"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"

	"policy-sidecar/go-mock/internal/testserver"
)

// selfSigned returns one file that serves as authority, certificate and key.
func selfSigned(t *testing.T) TLSFiles {
	public, private, _ := ed25519.GenerateKey(nil)
	subject := &x509.Certificate{DNSNames: []string{"localhost"}, NotAfter: time.Now().Add(time.Hour)}
	certificate, err := x509.CreateCertificate(rand.Reader, subject, subject, public, private)
	if err != nil {
		t.Fatal(err)
	}
	key, _ := x509.MarshalPKCS8PrivateKey(private)
	path := filepath.Join(t.TempDir(), "both.pem")
	text := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate})
	os.WriteFile(path, append(text, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})...), 0o600)
	return TLSFiles{CA: path, Cert: path, Key: path}
}

func TestMutualTLS(t *testing.T) {
	files := selfSigned(t)
	trusted, err := files.Config()
	if err != nil {
		t.Fatal(err)
	}
	server := testserver.Start(t, testserver.Echo, grpc.Creds(credentials.NewTLS(&tls.Config{
		Certificates: trusted.Certificates, ClientCAs: trusted.RootCAs, ClientAuth: tls.RequireAndVerifyClientCert,
	})))
	if _, err := connect(t, Options{Target: server.Target, TLS: trusted}).Execute(t.Context(), headerCall("p")); err != nil {
		t.Error(err)
	}
	files.CA = selfSigned(t).CA
	wary, _ := files.Config()
	ctx, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
	defer cancel()
	if connect(t, Options{Target: server.Target, TLS: wary}).Health(ctx) == nil {
		t.Error("a server with an untrusted certificate was accepted")
	}
}
