// Applies a folder with Flux's apply library, set up as Flux's kustomize-controller sets it up by default.
// Usage: flux-apply NAMESPACE FOLDER
package main

import (
	"context"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/fluxcd/cli-utils/pkg/kstatus/polling"
	"github.com/fluxcd/pkg/ssa"
	"github.com/fluxcd/pkg/ssa/normalize"
	"github.com/fluxcd/pkg/ssa/utils"
	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"
	"k8s.io/client-go/tools/clientcmd"
	"sigs.k8s.io/controller-runtime/pkg/client"
)

// The default of the controller's --concurrent-ssa.
const concurrency = 4

func main() {
	if len(os.Args) != 3 {
		fmt.Fprintln(os.Stderr, "usage: flux-apply NAMESPACE FOLDER")
		os.Exit(2)
	}
	if err := apply(os.Args[1], os.Args[2]); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func apply(namespace, folder string) error {
	objects, err := read(folder)
	if err != nil {
		return err
	}
	config, err := clientcmd.BuildConfigFromFlags("", os.Getenv("KUBECONFIG"))
	if err != nil {
		return err
	}
	// Flux leaves throttling to an API server that has priority and fairness.
	config.QPS = -1
	kube, err := client.New(config, client.Options{})
	if err != nil {
		return err
	}
	for _, object := range objects {
		if isNamespaced, _ := kube.IsObjectNamespaced(object); isNamespaced && object.GetNamespace() == "" {
			object.SetNamespace(namespace)
		}
	}
	if err := normalize.UnstructuredList(objects); err != nil {
		return err
	}
	poller := polling.NewStatusPoller(kube, kube.RESTMapper(), polling.Options{})
	manager := ssa.NewResourceManager(kube, poller, ssa.Owner{Field: "flux", Group: "kustomize.toolkit.fluxcd.io"})
	manager.SetConcurrency(concurrency)
	manager.SetOwnerLabels(objects, "bench", namespace)
	_, err = manager.ApplyAllStaged(context.Background(), objects, ssa.DefaultApplyOptions())
	return err
}

func read(folder string) (objects []*unstructured.Unstructured, err error) {
	err = filepath.WalkDir(folder, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() || !slices.Contains([]string{".yaml", ".yml", ".json"}, filepath.Ext(path)) {
			return err
		}
		file, err := os.Open(path)
		if err != nil {
			return err
		}
		defer file.Close()
		found, err := utils.ReadObjects(file)
		objects = append(objects, found...)
		return err
	})
	return objects, err
}
