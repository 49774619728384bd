apiVersion: v2
name: hopwise-edge
description: Joins a Kubernetes cluster with Istio to a Hopwise hub
type: application
version: 0.2.0
appVersion: "0.2.0"
