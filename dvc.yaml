# The pipeline. Each stage runs tsrflow/stages/<stage>.py, which declares its parameters and outputs.
#
# No stage lists code, parameters or corrections here. Instead, `fingerprint` writes one small file
# per stage, which changes only when that stage's results can change. A model that another one starts
# from or mines with is followed through its digest in data/pins/.
#
# Outputs are marked `persist`, because DVC would otherwise delete them before a stage that may yet
# fail. Stages replace their outputs atomically, so nothing stale stays behind. The exception is
# data/image_files/, which DVC would have to copy: `ingest` links it anew from the cache.

vars:
  - drawings: {} # for a params.yaml that has no such section

stages:
  # Links what git does not hold into a fresh clone, or into the copy that `dvc exp run --temp` makes.
  link:
    cmd: tsrflow stage link
    deps:
      - params.yaml
    outs:
      - data/linked/ready.json: {persist: true, cache: false}

  fingerprint:
    cmd: tsrflow stage fingerprint
    deps:
      - corrections
      - data/linked
      - params.yaml
      - tsrflow
    outs:
      - data/fingerprint: {persist: true}
      - data/pins/none.json: {persist: true}
      - data/pins/scratch.json: {persist: true}
      - data/pins/shipped.json: {persist: true}

  draw:
    foreach: ${drawings}
    do:
      cmd: tsrflow stage draw@${key}
      deps:
        - data/fingerprint/draw@${key}.json
        - ${item.path}
        - ${item.backgrounds}
      outs:
        - data/draw/${key}: {persist: true}

  source:
    foreach: ${datasets}
    do:
      cmd: tsrflow stage source@${key}
      deps:
        - data/fingerprint/source@${key}.json
        - ${item.path}
      outs:
        - data/source/${key}: {persist: true}

  ingest:
    foreach: ${datasets}
    do:
      cmd: tsrflow stage ingest@${key}
      deps:
        - data/fingerprint/ingest@${key}.json
        - data/source/${key}
      outs:
        - data/ingest/${key}: {persist: true}
        # The tables hold these files' digests, so later stages need depend only on those.
        - data/image_files/${key}: {persist: false}

  check:
    foreach: ${datasets}
    do:
      cmd: tsrflow stage check@${key}
      deps:
        - data/fingerprint/check@${key}.json
        - data/ingest/${key}
      outs:
        - data/check/${key}: {persist: true}

  tracks:
    foreach: ${datasets}
    do:
      cmd: tsrflow stage tracks@${key}
      deps:
        - data/fingerprint/tracks@${key}.json
        - data/check/${key}
        - data/ingest/${key}
      outs:
        - data/tracks/${key}: {persist: true}

  # No model depends on this stage. A decision on its issues takes effect in `ingest`.
  review:
    foreach: ${datasets}
    do:
      cmd: tsrflow stage review@${key}
      deps:
        - data/fingerprint/review@${key}.json
        - data/ingest/${key}
        - data/tracks/${key}
      outs:
        - data/review/${key}: {persist: true}
      metrics:
        - metrics/review/${key}.json: {persist: true, cache: false}

  split:
    foreach: ${datasets}
    do:
      cmd: tsrflow stage split@${key}
      deps:
        - data/fingerprint/split@${key}.json
        - data/ingest/${key}
        - data/tracks/${key}
      outs:
        - data/split/${key}: {persist: true}
        - ledger/${key}: {persist: true, cache: false} # git keeps it; a merge reruns this stage

  audit:
    cmd: tsrflow stage audit
    deps:
      - data/fingerprint/audit.json
      - data/ingest
      - data/split
      - data/tracks
    outs:
      - data/audit: {persist: true}

  balance:
    foreach: ${classifiers}
    do:
      cmd: tsrflow stage balance@${key}
      deps:
        - data/fingerprint/balance@${key}.json
        - data/audit/${item.dataset}
        - data/ingest/${item.dataset}
      outs:
        - data/balance/${key}: {persist: true}

  preprocess:
    foreach: ${classifiers}
    do:
      cmd: tsrflow stage preprocess@${key}
      deps:
        - data/fingerprint/preprocess@${key}.json
        - data/balance/${key}
        - data/ingest/${item.dataset}
      outs:
        - data/preprocess/${key}: {persist: true}

  train:
    foreach: ${classifiers}
    do:
      cmd: tsrflow stage train@${key}
      deps:
        - data/fingerprint/train@${key}.json
        - data/balance/${key}
        - data/pins/${item.mine_with}.json
        - data/pins/${item.start_from}.json
        - data/preprocess/${key}
      outs:
        - data/pins/${key}.json: {persist: true}
        - models/${key}: {persist: true}
        - metrics/timings/${key}/train.json: {persist: true}
      plots:
        - metrics/plots/${key}/training.csv:
            {persist: true, x: epoch, y: validation_score, title: "${key}: validation accuracy"}
        - metrics/plots/${key}/loss.csv:
            {persist: true, x: epoch, y: loss, title: "${key}: training loss"}

  evaluate:
    foreach: ${classifiers}
    do:
      cmd: tsrflow stage evaluate@${key}
      deps:
        - data/fingerprint/evaluate@${key}.json
        - data/audit/${item.dataset}
        - data/balance/${key}
        - data/preprocess/${key}
        - models/${key}
      outs:
        - metrics/details/${key}: {persist: true}
        - metrics/timings/${key}/evaluate.json: {persist: true}
      metrics:
        - metrics/${key}.json: {persist: true, cache: false}
      plots:
        - metrics/plots/${key}/confusion.csv:
            {persist: true, template: confusion_by_class, x: predicted, y: actual, title: "${key}: validation"}

  train_detector:
    foreach: ${detectors}
    do:
      cmd: tsrflow stage train_detector@${key}
      deps:
        - data/fingerprint/train_detector@${key}.json
        - data/audit/${item.dataset}
        - data/ingest/${item.dataset}
        - data/pins/${item.start_from}.json
        - data/split/${item.dataset}
      outs:
        - data/pins/${key}.json: {persist: true}
        - models/${key}: {persist: true}
        - metrics/timings/${key}/train.json: {persist: true}
      plots:
        - metrics/plots/${key}/training.csv:
            {persist: true, x: epoch, y: validation_score, title: "${key}: validation AUC of boxes"}
        - metrics/plots/${key}/loss.csv:
            {persist: true, x: epoch, y: loss, title: "${key}: training loss"}

  evaluate_system:
    foreach: ${systems}
    do:
      cmd: tsrflow stage evaluate_system@${key}
      deps:
        - data/fingerprint/evaluate_system@${key}.json
        - data/audit/${item.dataset}
        - data/balance/${item.classifier}
        - data/ingest/${item.dataset}
        - data/preprocess/${item.classifier}
        - data/split/${item.dataset}
        - models/${item.classifier}
        - models/${item.detector}
      outs:
        - models/${key}: {persist: true}
        - metrics/details/${key}: {persist: true}
        - metrics/timings/${key}/evaluate.json: {persist: true}
      metrics:
        - metrics/${key}.json: {persist: true, cache: false}
      plots:
        - metrics/plots/${key}/precision_recall.csv:
            {persist: true, x: recall, y: precision, title: "${key}: validation, mean over classes"}
        - metrics/plots/${key}/detector_precision_recall.csv:
            {persist: true, x: recall, y: precision, title: "${key}: validation, detector alone"}

  robustness:
    foreach: ${systems}
    do:
      cmd: tsrflow stage robustness@${key}
      deps:
        - data/fingerprint/robustness@${key}.json
        - data/ingest/${item.dataset}
        - data/split/${item.dataset}
        - models/${key}
      outs:
        - metrics/robustness/${key}.json: {persist: true}

  export:
    cmd: tsrflow stage export
    deps:
      - data/fingerprint/export.json
      - data/audit
      - data/ingest
      - data/split
      - models
    outs:
      - exports: {persist: true}

  report:
    cmd: tsrflow stage report
    deps:
      - data/fingerprint/report.json
      - data/audit
      - data/balance
      - data/ingest
      - data/review
      - data/tracks
      - exports
      - metrics
      - models
    outs:
      - report/index.html: {persist: true}
