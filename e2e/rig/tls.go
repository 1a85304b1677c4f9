package rig

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"net"
	"net/http"
	"time"

	"github.com/rescind/rescind/config"
	"github.com/rescind/rescind/internal/lab"
)

// selfSigned returns a certificate for loopback that is its own authority, and its key, in PEM.
func selfSigned() (certificate, key string) {
	private := lab.Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	template := &x509.Certificate{
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign | x509.KeyUsageDigitalSignature,
	}
	template.Subject.CommonName = lab.Unique()
	encode := func(kind string, der []byte) string {
		return string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}))
	}
	return encode("CERTIFICATE", lab.Must(x509.CreateCertificate(rand.Reader, template, template, private.Public(), private))),
		encode("PRIVATE KEY", lab.Must(x509.MarshalPKCS8PrivateKey(private)))
}

// WriteCertificate leaves NAME.pem and NAME.key, and returns a client that trusts them.
func (s *Server) WriteCertificate(name string) *http.Client {
	certificate, key := selfSigned()
	s.Write(name+".pem", certificate)
	s.Write(name+".key", key)
	return &http.Client{Transport: &http.Transport{TLSClientConfig: &tls.Config{RootCAs: config.CertPool(certificate)}}}
}
