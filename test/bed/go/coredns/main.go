// CoreDNS with only the plug-ins that the bed uses. Its go.mod names the same library versions as the bed's Kubernetes,
// so nearly all of it is compiled already.
package main

import (
	"github.com/coredns/coredns/coremain"
	_ "github.com/coredns/coredns/plugin/bind"
	_ "github.com/coredns/coredns/plugin/kubernetes"
)

func main() { coremain.Run() }
