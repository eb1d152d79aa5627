import { APP, IMAGE, LABEL, pod } from "./pods.js";

const template = (spec = {}) => ({ metadata: { labels: LABEL }, spec: { containers: [APP], ...spec } });
export const workload = (apiVersion: string, kind: string, spec: object) => ({
  apiVersion,
  kind,
  metadata: { name: "shop" },
  spec,
});
const replicated = { selector: { matchLabels: LABEL }, template: template() };
export const job = { template: template({ restartPolicy: "Never" }) };
export const deployment = workload("apps/v1", "Deployment", replicated);
export const WORKLOADS = [
  pod(),
  deployment,
  ...["DaemonSet", "ReplicaSet"].map((kind) => workload("apps/v1", kind, replicated)),
  workload("apps/v1", "StatefulSet", { ...replicated, serviceName: "shop" }),
  workload("v1", "ReplicationController", { template: template() }),
  workload("batch/v1", "Job", job),
  workload("batch/v1", "CronJob", { schedule: "@daily", jobTemplate: { spec: job } }),
  { apiVersion: "v1", kind: "PodTemplate", metadata: { name: "shop" }, template: template() },
];
export const sidecarsIn = (text: string) => text.split(IMAGE).length - 1;
