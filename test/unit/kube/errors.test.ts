import { expect, test } from "vitest";
import { ApiError, isSchemaMismatch, isTooLarge, isTransient } from "../../../src/kube/errors.ts";

test.for([
  ["mismatch", "failed to create typed patch object (a/b; /v1, Kind=Service): .spec.x: field not declared in schema"],
  ["mismatch", "failed to create typed live object (a/b; /v1, Kind=Service): .spec.ports: duplicate entries for key"],
  [
    "mismatch",
    "failed to prune fields: failed to convert merged object to last applied version: .spec.x: not declared",
  ],
  ["mismatch", "failed to merge config: expected list, got map"],
  ["mismatch", "failed to convert new object (a/b; apps/v1, Kind=Deployment) to proper version: unable to convert"],
  ["mismatch", "failed to create manager for existing fields: failed to convert new object (a/b) to smd typed: x"],
  ["too large", "etcdserver: request is too large"],
  ["too large", "rpc error: code = ResourceExhausted desc = trying to send message larger than max (3 vs. 2)"],
  ["transient", "etcdserver: request timed out"],
  ["transient", 'Internal error occurred: failed calling webhook "a": failed to convert the answer'],
  [
    "transient",
    'failed to prune fields: failed to convert merged object: conversion webhook for a/v1 failed: Post "x"',
  ],
])("status 500 is judged %s for: %s", ([verdict, message]) => {
  const error = new ApiError(500, { message });
  const verdicts = { mismatch: isSchemaMismatch(error), "too large": isTooLarge(error), transient: isTransient(error) };
  expect(Object.keys(verdicts).filter((name) => verdicts[name])).toEqual([verdict]);
});
