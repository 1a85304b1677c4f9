//go:build cgo && linux

package abi

// #include "envoy.h"
import "C"

import (
	"fmt"
	"runtime/cgo"
	"runtime/debug"
)

// A Module is the filter's side of the ABI.
type Module interface {
	// Configure takes a filter's name, and its settings as JSON.
	Configure(name string, settings []byte) (Config, error)
	// ConfigureRoute takes the settings of a route, a virtual host or a whole route table, as JSON.
	ConfigureRoute(settings []byte) (Route, error)
	// Exit is called when Envoy's process ends.
	Exit()
}

// A Config is one filter in Envoy's configuration.
type Config interface {
	NewFilter(*Stream) Filter
	Close()
}

// A Route is whatever the module makes of a route's settings.
type Route any

// A Filter deals with one request, on its worker. The request is held back until the filter calls Resume.
type Filter interface {
	// OnRequest gets the most specific of the route's settings, or nil.
	OnRequest(route Route, hasBody bool)
	// OnBody is called for each part that arrives while the request is held back.
	OnBody(last bool)
	// OnReply follows AwaitReply. Unless it returns true, the reply is held back until ResumeReply.
	OnReply(hasBody bool) bool
	// OnReplyBody is called for each part that arrives while the reply is held back.
	OnReplyBody(last bool)
	// OnPanic must answer the client.
	OnPanic()
	OnEnd()
}

var module Module

// Serve must be called while the library is loaded, from an init function.
func Serve(m Module) {
	module = m
}

// recoverPanic is deferred in every call from C, since a panic that got there would end Envoy.
func recoverPanic(s *Stream) {
	cause := recover()
	if cause == nil {
		return
	}
	log(C.log_error, fmt.Sprintf("rescind: internal error: %v\n%s", cause, debug.Stack()))
	if s != nil {
		s.Post(s.filter.OnPanic)
	}
}

//export rescindConfigure
func rescindConfigure(name, settings C.buffer) (handle C.uintptr_t) {
	defer recoverPanic(nil)
	config, err := module.Configure(string(view(name)), []byte(string(view(settings))))
	if err != nil {
		log(C.log_error, "rescind: "+err.Error())
		return 0
	}
	return C.uintptr_t(cgo.NewHandle(config))
}

//export rescindUnconfigure
func rescindUnconfigure(handle C.uintptr_t) {
	defer recoverPanic(nil)
	defer cgo.Handle(handle).Delete()
	cgo.Handle(handle).Value().(Config).Close()
}

//export rescindConfigureRoute
func rescindConfigureRoute(settings C.buffer) (handle C.uintptr_t) {
	defer recoverPanic(nil)
	route, err := module.ConfigureRoute([]byte(string(view(settings))))
	if err != nil {
		log(C.log_error, "rescind: "+err.Error())
		return 0
	}
	return C.uintptr_t(cgo.NewHandle(route))
}

//export rescindUnconfigureRoute
func rescindUnconfigureRoute(handle C.uintptr_t) {
	defer recoverPanic(nil)
	cgo.Handle(handle).Delete()
}

//export rescindExit
func rescindExit() {
	defer recoverPanic(nil)
	exiting.Store(true)
	module.Exit()
}

func streamOf(c *C.stream) *Stream {
	return cgo.Handle(c.handle).Value().(*Stream)
}

//export rescindRequest
func rescindRequest(c *C.stream, end C.bool) {
	s := &Stream{c: c, inRequestHook: true}
	defer recoverPanic(s)
	defer func() { s.inRequestHook = false }()
	c.handle = C.uintptr_t(cgo.NewHandle(s))
	s.filter = cgo.Handle(c.config).Value().(Config).NewFilter(s)
	var route Route
	if c.route != 0 {
		route = cgo.Handle(c.route).Value()
	}
	s.filter.OnRequest(route, !bool(end))
}

//export rescindBody
func rescindBody(c *C.stream, last C.bool) {
	s := streamOf(c)
	defer recoverPanic(s)
	s.filter.OnBody(bool(last))
}

//export rescindReply
func rescindReply(c *C.stream, end C.bool) (goOn C.bool) {
	s := streamOf(c)
	defer recoverPanic(s)
	return C.bool(s.filter.OnReply(!bool(end)))
}

//export rescindReplyBody
func rescindReplyBody(c *C.stream, last C.bool) {
	s := streamOf(c)
	defer recoverPanic(s)
	s.filter.OnReplyBody(bool(last))
}

//export rescindScheduled
func rescindScheduled(c *C.stream) {
	s := streamOf(c)
	defer recoverPanic(s)
	s.mu.Lock()
	next := s.posted[0] // Each Post has an event of its own.
	s.posted = s.posted[1:]
	s.mu.Unlock()
	next()
}

//export rescindEnd
func rescindEnd(c *C.stream) {
	s := streamOf(c)
	defer recoverPanic(nil)
	cgo.Handle(c.handle).Delete()
	s.mu.Lock()
	s.c, s.posted = nil, nil
	s.mu.Unlock()
	s.filter.OnEnd()
}
