package config

import (
	"crypto/tls"
	"crypto/x509"
	"net"
	"regexp"
	"strconv"
)

func readListeners(v value) Listeners {
	f := v.Fields()
	defer f.Done()
	api := f.Get("api")
	l := Listeners{
		GRPC: readListener(f.Get("grpc"), "127.0.0.1:9001"),
		HTTP: readListener(f.Get("http"), "127.0.0.1:9002"),
		API:  readListener(api, "127.0.0.1:9003"),
	}
	if host, _, err := net.SplitHostPort(l.API.Address); l.API.Address == "" {
		api.Fail("cannot be off")
	} else if err == nil && l.API.TLS == nil && !isLoopback(host) {
		api.Warn("has no TLS; API keys and the issuers' secrets cross it, so keep it on a private network")
	}
	return l
}

// readListener reads an address, "off", or a mapping with an address and TLS.
func readListener(v value, fallback string) Listener {
	var l Listener
	address := v
	if v.IsMapping() {
		f := v.Fields()
		defer f.Done()
		address, l.TLS = f.Get("address"), readServerTLS(f.Get("tls"))
	}
	if l.Address = address.TextOr(fallback); l.Address == "off" {
		return Listener{}
	}
	_, port, err := net.SplitHostPort(l.Address)
	if _, portErr := strconv.ParseUint(port, 10, 16); err != nil || portErr != nil {
		address.Fail("%q is not an address such as %s", l.Address, fallback)
	}
	return l
}

func readServerTLS(v value) *tls.Config {
	if !v.Present() {
		return nil
	}
	f := v.Fields()
	defer f.Done()
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	certificate, err := tls.X509KeyPair([]byte(f.Get("cert_file").FileText()), []byte(f.Get("key_file").FileText()))
	if err != nil && !f.Get("cert_file").Failed() && !f.Get("key_file").Failed() {
		v.Fail("%v", err)
	}
	config.Certificates = []tls.Certificate{certificate}
	if authorities := readAuthorities(f.Get("client_ca_file")); authorities != "" {
		config.ClientAuth, config.ClientCAs = tls.RequireAndVerifyClientCert, CertPool(authorities)
	}
	return config
}

// readAuthorities returns PEM certificates, or "" if the setting is absent.
func readAuthorities(v value) string {
	if !v.Present() {
		return ""
	}
	text := v.FileText()
	if !x509.NewCertPool().AppendCertsFromPEM([]byte(text)) {
		v.Fail("the file holds no PEM certificate")
	}
	return text
}

// CertPool returns the authorities in PEM text. For no text it returns nil, which means the system's.
func CertPool(authorities string) *x509.CertPool {
	if authorities == "" {
		return nil
	}
	pool := x509.NewCertPool()
	pool.AppendCertsFromPEM([]byte(authorities))
	return pool
}

func isLoopback(host string) bool {
	return host == "localhost" || net.ParseIP(host).IsLoopback()
}

var namePattern = regexp.MustCompile(`^[A-Za-z0-9][\w.-]{0,63}$`)

func readName(v value) string {
	return v.Matching(namePattern, "a name of up to 64 letters, digits, dots, dashes and underscores")
}
