package load

import (
	"strings"

	"google.golang.org/protobuf/types/known/structpb"

	"policy-sidecar/go-mock/engine"
	pb "policy-sidecar/go-mock/executorpb"
)

var sampleRoute = &pb.PolicyMetadata{
	RouteName: "GET|/orders|*", ApiId: "api-1", ApiName: "orders", ApiVersion: "v1", AttachedTo: "route",
}

// sampleExchange is a typical API call. In a response phase, the class's body is the response's and
// its headers are on both sides.
func (c *class) sampleExchange(requestID string) *engine.Exchange {
	requestHeaders := map[string][]string{
		"accept":            {"application/json"},
		"accept-encoding":   {"gzip"},
		"authorization":     {"Bearer " + strings.Repeat("t", 40)},
		"content-type":      {"application/json"},
		"user-agent":        {"curl/8.5.0"},
		"x-forwarded-proto": {"https"},
		"x-request-id":      {requestID},
		"x-tenant":          {"acme"},
	}
	responseHeaders := map[string][]string{"content-type": {"application/json"}, "server": {"orders"}}
	isResponse := strings.Contains(c.Phase, "response")
	for name, value := range c.Headers {
		requestHeaders[strings.ToLower(name)] = []string{value}
		if isResponse {
			responseHeaders[strings.ToLower(name)] = []string{value}
		}
	}
	request := &pb.DownstreamRequest{
		Headers: engine.Headers(requestHeaders), Path: "/shop/orders?page=2", Method: "POST", Authority: "api.example", Scheme: "https",
	}
	response := &pb.UpstreamResponse{Headers: engine.Headers(responseHeaders), StatusCode: 200}
	x := &engine.Exchange{
		Shared: &pb.SharedContext{
			RequestId: requestID, ApiId: "api-1", ApiName: "orders", ApiVersion: "v1", ApiKind: "RestApi",
			ApiContext: "/shop", OperationPath: "/orders",
			Metadata: &structpb.Struct{Fields: map[string]*structpb.Value{"tier": structpb.NewStringValue("gold")}},
		},
		Request: request, Original: request, Response: response, OriginalResponse: response,
		Upstream: &pb.UpstreamRequestContext{Name: "orders", Url: "http://orders.example"},
		Chunk:    &pb.StreamBody{Chunk: c.body, EndOfStream: true},
	}
	body := &pb.Body{Content: c.body, Present: len(c.body) > 0, EndOfStream: true}
	if isResponse {
		x.ResponseBody = body
	} else {
		x.RequestBody = body
	}
	return x
}
