apiVersion: v2
name: hopwise-hub
description: The Hopwise hub, on its own volume or on Kafka and Redis
type: application
version: 0.2.0
appVersion: "0.2.0"
