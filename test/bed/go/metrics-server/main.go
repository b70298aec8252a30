// metrics-server, linked against the bed's own Kubernetes libraries so that nearly all of it is compiled already.
// Those libraries name OpenAPI models differently from the ones it was released with, and that is all that is adapted.
package main

import (
	"errors"

	"github.com/spf13/pflag"
	namer "k8s.io/apiserver/pkg/endpoints/openapi"
	"k8s.io/apiserver/pkg/server"
	"k8s.io/klog/v2"
	"k8s.io/kube-openapi/pkg/common"
	"k8s.io/kube-openapi/pkg/util"
	"k8s.io/kube-openapi/pkg/validation/spec"
	"sigs.k8s.io/metrics-server/cmd/metrics-server/app/options"
	"sigs.k8s.io/metrics-server/pkg/api"
	"sigs.k8s.io/metrics-server/pkg/api/generated/openapi"
)

func main() {
	settings := options.NewOptions()
	for _, group := range settings.Flags().FlagSets {
		pflag.CommandLine.AddFlagSet(group)
	}
	pflag.Parse()
	check(errors.Join(settings.Validate()...))

	config, err := settings.ServerConfig()
	check(err)
	names := namer.NewDefinitionNamer(api.Scheme)
	config.Apiserver.OpenAPIConfig = server.DefaultOpenAPIConfig(renamedModels, names)
	config.Apiserver.OpenAPIV3Config = server.DefaultOpenAPIV3Config(renamedModels, names)

	metricsServer, err := config.Complete()
	check(err)
	check(metricsServer.RunUntil(server.SetupSignalHandler()))
}

// From "k8s.io/metrics/…" to "io.k8s.metrics.…".
func renamedModels(refer common.ReferenceCallback) map[string]common.OpenAPIDefinition {
	rename := util.ToRESTFriendlyName
	models := map[string]common.OpenAPIDefinition{}
	for name, model := range openapi.GetOpenAPIDefinitions(func(name string) spec.Ref { return refer(rename(name)) }) {
		for index, dependency := range model.Dependencies {
			model.Dependencies[index] = rename(dependency)
		}
		models[rename(name)] = model
	}
	return models
}

func check(err error) {
	if err != nil {
		klog.Exit(err)
	}
}
