// The process that parses large input. `runtime/worker.ts` starts it.

import { jsonTask } from "./formats/large-json.js";
import { serveTasks } from "./runtime/worker.js";
import { readPushTask } from "./sources/push/read-push.js";

serveTasks([jsonTask, readPushTask]);
