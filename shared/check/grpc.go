package check

import (
	"encoding/base64"
	"encoding/binary"
	"net/http"
	"strings"
)

// grpcType returns the media type in lower case if it is gRPC's or gRPC-Web's, and otherwise "".
func grpcType(header http.Header) string {
	if mediaType := strings.ToLower(header.Get("Content-Type")); strings.HasPrefix(mediaType, "application/grpc") {
		return mediaType
	}
	return ""
}

// grpcStatus returns a call's code, or "" if the response does not have it. gRPC has it in the trailers, or
// in the headers if there is no message. gRPC-Web has its trailers at the end of the body.
func grpcStatus(response *Response) string {
	for _, header := range []http.Header{response.Trailer, response.Header} {
		if code := header.Get("Grpc-Status"); code != "" {
			return code
		}
	}
	for _, line := range strings.Split(strings.ToLower(webTrailers(response)), "\n") {
		if name, code, _ := strings.Cut(line, ":"); name == "grpc-status" {
			return strings.TrimSpace(code)
		}
	}
	return ""
}

// webTrailers returns the text of a gRPC-Web body's last frame. A frame has a flag, and four bytes for its length.
func webTrailers(response *Response) string {
	const prefix, trailersFlag = 5, 0x80
	frames := response.Body
	if strings.HasPrefix(grpcType(response.Header), "application/grpc-web-text") {
		frames = decodePieces(string(frames))
	}
	for len(frames) >= prefix {
		end := prefix + int64(binary.BigEndian.Uint32(frames[1:prefix]))
		if end > int64(len(frames)) {
			break
		} else if frames[0] == trailersFlag {
			return string(frames[prefix:end])
		}
		frames = frames[end:]
	}
	return ""
}

// decodePieces takes base64 that has padding wherever the sender has flushed.
func decodePieces(text string) []byte {
	var data []byte
	for _, piece := range strings.Split(text, "=") {
		decoded, _ := base64.RawStdEncoding.DecodeString(piece) // What cannot be read leaves the status unknown.
		data = append(data, decoded...)
	}
	return data
}
