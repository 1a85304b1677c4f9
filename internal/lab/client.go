package lab

import (
	"bufio"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/rescind/rescind/internal/lab/proc"
)

// Client is an application's user, who goes through one gateway. Its routes are the example policy's.
type Client struct {
	T    testing.TB
	Name string // The gateway's.
	Port int
}

func (c *Client) URL(path string) string {
	return "http://" + proc.Address(c.Port) + path
}

func (c *Client) Get(path, token string) Answer {
	return Send(http.MethodGet, c.URL(path), token, "")
}

func (c *Client) Post(path, token, body string, headers ...string) Answer {
	return Send(http.MethodPost, c.URL(path), token, body, headers...)
}

func (c *Client) LogOutAll(token string) Answer {
	return c.Post("/users/me/logout-all-devices", token, "")
}

func (c *Client) Refresh(token string) Answer {
	return c.Post("/auth/refresh", "", `{"refresh_token":"`+token+`"}`, AsJSON)
}

func (c *Client) Redeem(logoutToken string) Answer {
	return c.Post("/auth/logout", "", "logout_token="+logoutToken, AsForm)
}

// Want holds an answer to an outcome, and returns it.
func (c *Client) Want(got Answer, outcome string) Answer {
	c.T.Helper()
	if got.Outcome() != outcome {
		c.T.Errorf("%s: got %s, want %s: %s", c.Name, got.Outcome(), outcome, got.Body)
	}
	return got
}

// SendRaw writes a request byte for byte, so that no client library tidies it.
func (c *Client) SendRaw(method, target, host string, headers []string) Answer {
	conn, err := net.Dial("tcp", proc.Address(c.Port))
	if err != nil {
		return Answer{Err: err}
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(30 * time.Second))
	lines := append([]string{method + " " + target + " HTTP/1.1", "Host: " + host}, headers...)
	if _, err := io.WriteString(conn, strings.Join(lines, "\r\n")+"\r\n\r\n"); err != nil {
		return Answer{Err: err}
	}
	return AnswerOf(http.ReadResponse(bufio.NewReader(conn), &http.Request{Method: method}))
}

// GetFrom makes a request from the loopback network 127.0.N.0/24.
func (c *Client) GetFrom(network byte, token string, headers ...string) Answer {
	dialer := &net.Dialer{LocalAddr: &net.TCPAddr{IP: net.IPv4(127, 0, network, 1)}}
	client := &http.Client{Timeout: HTTPClient.Timeout, Transport: &http.Transport{DialContext: dialer.DialContext, DisableKeepAlives: true}}
	return SendWith(client, http.MethodGet, c.URL("/orders"), token, "", headers...)
}
