//go:build cgo && linux

// Package abi is all of the module's C and unsafe code. It gives the filter Envoy's side of a
// request as a Stream, whose methods take and return only Go's own memory.
//
// # Ownership
//
//   - What Envoy hands over is valid only until the hook returns or changes something, so it is copied at once.
//   - Envoy copies what it is handed before the call returns, and so Go's strings are lent to it as they are.
//   - C never keeps a pointer into Go. It has a cgo.Handle for each configuration, route and request.
//   - A request's C stream and its scheduler are made and freed by hooks.c, on the request's worker.
//   - Only that worker may touch the request. Other threads call Stream.Post, whose lock keeps the
//     scheduler from being used once the request has ended.
//
// Before 1.40, Envoy could free a request while one of its hooks was still running. That is the reason
// why those versions are refused.
package abi
