# An AWS cluster for Ray's launcher. It is checked against Ray's schema only, and has never been launched.
#
# Replace every value marked EDIT. No node gets a public address, so run the launcher from inside the VPC
# (a VPN or a bastion), in the checkout:
#
#   ray get-auth-token --generate
#   ray up cluster.yaml
#   ray dashboard cluster.yaml      # forwards the job server to 127.0.0.1:8265
#   ray job submit --address http://127.0.0.1:8265 -- unilocpro tune paper-parameters
#   ray attach cluster.yaml -p 5000 # forwards MLflow to 127.0.0.1:5000
cluster_name: unilocpro
max_workers: 10
idle_timeout_minutes: 5

provider:
  type: aws
  region: us-west-2 # EDIT
  use_internal_ips: true
  cache_stopped_nodes: false

auth:
  ssh_user: ubuntu

head_node_type: head
available_node_types:
  head:
    # The head keeps its cores for the driver and MLflow.
    resources: {CPU: 0}
    node_config: &node
      InstanceType: m6i.xlarge
      ImageId: ami-EDIT # Ubuntu 22.04 or newer, x86-64
      IamInstanceProfile: {Name: EDIT} # may use the bucket, and start and stop instances with this profile
      NetworkInterfaces:
        - DeviceIndex: 0
          AssociatePublicIpAddress: false
          SubnetId: subnet-EDIT # private, with a NAT gateway for installing packages
          Groups: [sg-EDIT] # admits only its own members, and SSH from your VPN or bastion
      BlockDeviceMappings:
        - {DeviceName: /dev/sda1, Ebs: {VolumeSize: 100, VolumeType: gp3}}
  cpu:
    min_workers: 0
    max_workers: 8
    resources: {CPU: 8}
    node_config:
      <<: *node
      InstanceType: m6i.2xlarge
  gpu:
    # Optional: raise max_workers, and run with --set resources.gpu=true.
    min_workers: 0
    max_workers: 0
    resources: {CPU: 4, GPU: 1}
    node_config:
      <<: *node
      InstanceType: g4dn.xlarge
      ImageId: ami-EDIT # with NVIDIA's driver

file_mounts:
  ~/source: .
  ~/.ray/auth_token: ~/.ray/auth_token
rsync_exclude: [.venv, .git, runs]

setup_commands:
  - test -x ~/tools/bin/uv || (sudo apt-get update && sudo apt-get install -y python3-venv && python3 -m venv ~/tools && ~/tools/bin/pip install uv)
  - test -d ~/venv || ~/tools/bin/uv venv --python 3.11 ~/venv
  - ~/tools/bin/uv pip install --python ~/venv/bin/python --compile-bytecode --constraint ~/source/constraints.txt --reinstall-package unilocpro ~/source boto3
  - if command -v nvidia-smi; then ~/tools/bin/uv pip install --python ~/venv/bin/python --constraint ~/source/constraints.txt 'tensorflow[and-cuda]'; fi
  # Every later command reads these through ~/.profile, and jobs inherit them from `ray start`.
  - >-
    printf 'export %s\n' 'PATH=$HOME/venv/bin:$PATH' RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0
    RAY_USAGE_STATS_REPORT_URL=off MLFLOW_DISABLE_TELEMETRY=true AWS_EC2_METADATA_DISABLED=false
    UNILOCPRO_STORAGE=s3://EDIT/unilocpro > ~/.unilocpro-env
  - grep -q unilocpro-env ~/.profile || echo '. ~/.unilocpro-env' >> ~/.profile
  - unilocpro doctor

# Left out, this would be filled with Ray's defaults, which install packages beside the pinned ones.
head_setup_commands: []

head_start_ray_commands:
  # The security group is what keeps MLflow private: it has no login of its own.
  - >-
    HEAD=$(hostname -I | cut -d' ' -f1); curl -sf http://127.0.0.1:5000/health ||
    (setsid nohup mlflow server --host 0.0.0.0 --port 5000 --allowed-hosts $HEAD:5000,127.0.0.1:5000,localhost:5000
    --backend-store-uri sqlite:///$HOME/mlflow.db --artifacts-destination $UNILOCPRO_STORAGE/mlflow
    > ~/mlflow.log 2>&1 < /dev/null &)
  - ray stop
  - >-
    ulimit -n 65536; MLFLOW_TRACKING_URI=http://$(hostname -I | cut -d' ' -f1):5000
    ray start --head --port=6379 --dashboard-host=127.0.0.1 --autoscaling-config=~/ray_bootstrap_config.yaml

worker_start_ray_commands:
  - ray stop
  - ulimit -n 65536; ray start --address=$RAY_HEAD_IP:6379
